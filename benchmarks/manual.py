"""Publish a table of times in docs/performance.md."""

import platform
import re
from pathlib import Path

import psutil

from benchmarks.timing import yardstick
from polyeit.imaging.machine import cores

_PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def machine() -> str:
    details = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", details)
    kind = "virtual machine" if "hypervisor" in details else "machine"
    return (
        f"These were measured on a {platform.system()} {kind} with {cores()} "
        f"{name[1] if name else platform.machine()} cores and "
        f"{psutil.virtual_memory().total / 2**30:.0f} GB of memory,\n"
        f"under Python {platform.python_version()}. The benchmarks' yardstick took "
        f"{1000 * yardstick():.1f} ms there."
    )


def publish(name: str, lines: list[str]) -> None:
    """Put these lines between the page's markers of this name."""
    between = re.compile(rf"(?<=<!-- {name} -->\n).*(?=<!-- end of {name} -->)", re.DOTALL)
    page = between.sub("\n" + "\n".join(lines) + "\n\n", _PAGE.read_text(encoding="utf-8"))
    _PAGE.write_text(page, encoding="utf-8")
