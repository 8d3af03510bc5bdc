import json
import math

import pytest

from export.player import play


def test_a_player_from_the_manual_gives_the_librarys_events(schedule, histories):
    document = json.loads(schedule.to_json())
    for counts, expected in histories.items():
        events = play(document, counts)
        assert [event[:3] for event in events] == [
            (x.start_ns, x.duration_ns, x.operation.model_dump(mode="json")) for x in expected
        ]
        for (*_, phase), ours in zip(events, expected, strict=True):
            assert math.remainder((phase or 0) - (ours.phase_rad or 0), math.tau) == pytest.approx(
                0, abs=1e-12
            )
