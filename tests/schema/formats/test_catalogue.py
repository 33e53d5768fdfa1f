import re
import sys
from pathlib import Path

import fcscore
from fcscore.schema import formats

ARCHITECTURE = Path(fcscore.__file__).parent.parent / "docs/architecture.md"


def test_every_format_is_listed_with_its_marks(cli):
    listed = cli("formats").frame
    assert {"hubverse", "nixtla", "prophet", "r-forecast", "autogluon"} <= set(listed["format"])
    assert listed["known_by"].notna().all()
    assert listed.values.tolist() == fcscore.list_formats().values.tolist()


def test_the_one_file_in_the_manual_adds_a_format(cli, write, tmp_path, monkeypatch, request):
    code = re.search(r"```python\n(class Acme.*?)```", ARCHITECTURE.read_text(), re.DOTALL)[1]
    imports = (
        "from fcscore.columns.table import TableColumns\n"
        "from fcscore.schema.formats.base import ForecastDeclaration, Format\n"
    )
    (tmp_path / "acme.py").write_text(imports + code)
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    formats.formats.cache_clear()
    request.addfinalizer(formats.formats.cache_clear)
    ran = cli("crps", write("f.csv", "acme_day,acme_fc,acme_truth\n2025-01-01,1.5,2"))
    del sys.modules["fcscore.schema.formats.acme"]
    assert (ran.value("crps"), ran.err) == (0.5, "")
