"""The limits on memory and on time."""

from pathlib import Path

import pytest

from circuit.runtime._limits import memory_limit


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job_7/step_0\n",
            {"slurm/job_7/memory.max": "2000000000", "slurm/job_7/step_0/memory.max": "max"},
        ),
        (
            "4:cpu:/other\n3:memory:/slurm/uid_1/job_7/step_0\n",
            {
                "memory/slurm/uid_1/job_7/memory.limit_in_bytes": "2000000000",
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/other/memory.limit_in_bytes": "1",
            },
        ),
        ("0::/seen/from/the/host\n", {"memory.max": "2000000000"}),
    ],
)
def test_the_limit_of_a_nested_control_group(own, files, monkeypatch):
    for name, text in {**files, "own": own}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.delenv("OTOCLAB_MEMORY_GB")
    monkeypatch.setattr("circuit.runtime._limits._OWN_CGROUPS", Path("own"))
    monkeypatch.setattr("circuit.runtime._limits._CGROUP_ROOT", Path())
    assert memory_limit() == 1.2e9
