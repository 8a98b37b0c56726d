import matplotlib
import pytest

from jaxrx import InputError
from jaxrx.common.plotting import line_style, new_figure, save_figure


def test_drawing_changes_no_setting_and_leaves_only_the_file(tmp_path):
    before = matplotlib.rcParams.copy()
    figure, panels = new_figure(1, 2, panel=(1.5, 1))
    save_figure(figure, tmp_path / "new" / "two.SVG")
    assert len(panels) == 2
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["two.SVG"]
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png"):
        save_figure(new_figure()[0], tmp_path / "plot.pgn")


def test_many_curves_have_distinct_styles():
    assert len({tuple(line_style(index).values()) for index in range(40)}) == 40
