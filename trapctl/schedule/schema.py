"""The JSON Schema of a schedule. `python -m trapctl.schedule.schema` rewrites the shipped copy."""

import json
from pathlib import Path

from trapctl import files
from trapctl.schedule.document import Schedule

PATH = Path(__file__).with_name("schedule.schema.json")


def schema_text() -> str:
    schema = Schedule.model_json_schema(mode="serialization")
    return (
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}, indent=1)
        + "\n"
    )


if __name__ == "__main__":
    files.write_text(PATH, schema_text())
