import warnings

import pytest

with warnings.catch_warnings():  # its wheel may be built against another NumPy
    warnings.simplefilter("ignore")
    import netCDF4  # noqa: F401


@pytest.fixture
def save(tmp_path):
    """Write an xarray object as NetCDF or Zarr in the test's folder, and give back its name."""

    def write(name, data, **options):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".zarr"):
            data.to_zarr(tmp_path / name, mode="w", consolidated=False, **options)
        else:
            data.to_netcdf(tmp_path / name, **options)
        return name

    return write


@pytest.fixture
def scores(cli):
    """One column of the result of a command that must have nothing to warn of."""

    def run(*arguments, column="crps"):
        ran = cli(*arguments)
        assert (ran.status, ran.err) == (0, ""), ran.err
        return ran.frame[column].to_numpy()

    return run


@pytest.fixture
def refusal(cli):
    """The message of a command that must be refused with this code."""

    def run(code, *arguments):
        ran = cli(*arguments)
        assert ran.status in (2, 3) and code in ran.codes, ran.out + ran.err
        return ran.err

    return run


@pytest.fixture
def warned(cli):
    """The messages of a command that must succeed, with a warning or doubt of this code."""

    def run(code, *arguments):
        ran = cli(*arguments)
        assert ran.status == 0 and code in ran.codes, ran.err
        return ran.err

    return run
