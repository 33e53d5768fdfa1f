import pytest

from fcscore.engine.workers import _cpu_quotas


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/job/step", {"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000"}, [1.5]),
        (
            "3:cpu,cpuacct:/",
            {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"},
            [3],
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
)
def test_the_quota_of_any_control_group_above_limits_the_cpus(
    tmp_path, write, membership, files, expected
):
    for name, text in files.items():
        write(name, text)
    assert list(_cpu_quotas(tmp_path, tmp_path / write("cgroup", membership))) == expected
