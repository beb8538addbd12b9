import json

import pytest

import gridrel as gr


@pytest.fixture
def form():
    return "toml"


@pytest.fixture
def load(form, tmp_path):
    """Load a grid whose loads follow some columns of a profile file."""

    def grid_with(text, *used):
        (tmp_path / "profiles.csv").write_text(text, "utf-8")
        used = used or ("load",)
        if form == "folder":
            rows = "".join(f'bus {at},1,"{name}"\n' for at, name in enumerate(used))
            (tmp_path / "ac_bus.csv").write_text(f"name,load_mw,profile\n{rows}", "utf-8")
            return gr.load(tmp_path)
        buses = ", ".join(f'{{ name = "bus {at}", profile = {json.dumps(name)} }}' for at, name in enumerate(used))
        (tmp_path / "g.toml").write_text(f'format = "gridrel/1"\nprofiles = "profiles.csv"\nac_bus = [{buses}]\n')
        return gr.load(tmp_path / "g.toml")

    return grid_with
