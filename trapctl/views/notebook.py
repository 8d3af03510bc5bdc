"""How devices, schedules and results show in Jupyter."""

from trapctl.emulator.result import Result
from trapctl.hardware.device import Device
from trapctl.schedule.document import Schedule
from trapctl.views.figures import image_tag
from trapctl.views.tables import device_tables, result_table, schedule_table


def device_html(device: Device) -> str:
    return "".join(table.html() for table in device_tables(device))


def schedule_html(schedule: Schedule) -> str:
    return schedule_table(schedule).html() + image_tag(schedule.draw(), "The pulses by channel")


def result_html(result: Result) -> str:
    return result_table(result).html() + image_tag(result.plot(), "The result against time")
