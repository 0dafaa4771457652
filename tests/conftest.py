import gc
import shutil
from pathlib import Path

import pytest
from filelock import FileLock

from sae_core import Workspace
from sae_core.cli.main import main
from sae_core.simulation.nation import synthetic_nation
from sae_core.store import datasets
from sae_core.store.database import Database

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_collection_finish():
    """As in a command: the libraries' many objects need not be searched for garbage again and again."""
    gc.set_threshold(50_000)
    gc.freeze()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real public data beside the checkout."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real public data (../shared/data) is not beside this checkout")
    return SHARED_DATA


@pytest.fixture(scope="session")
def pums_zips(shared_data):
    return sorted((shared_data / "pums2018").glob("*.zip"))


@pytest.fixture(scope="session")
def acs(tmp_path_factory, worker_id, shared_data, pums_zips):
    """A store with the 2018 PUMS and its county crosswalk as `acs`. Tests may add runs, and nothing else.

    One process loads and fits it, and each takes a copy.
    """
    own = tmp_path_factory.getbasetemp()
    first = Workspace((own if worker_id == "master" else own.parent) / "first-acs")
    with FileLock(f"{first.folder}.lock"):
        if first.datasets().empty:
            crosswalk = shared_data / "geography" / "geocorr2018_puma_county_2010.csv"
            first.load("acs", pums_zips, crosswalk=crosswalk)
            first.run("acs")
        return Workspace(shutil.copytree(first.folder, own / "acs"))


@pytest.fixture(scope="session")
def acs_run(acs):
    return acs.results("acs", 1)


@pytest.fixture(scope="session")
def small_nation():
    return synthetic_nation(seed=3, scale=0.04)


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "store")


@pytest.fixture(scope="session")
def saved_nation(tmp_path_factory, small_nation):
    database = Database(tmp_path_factory.mktemp("nation"))
    datasets.save(database, "nation", small_nation)
    return database.folder


@pytest.fixture
def nation(workspace, saved_nation):
    """A fresh store with a small synthetic nation as `nation`."""
    shutil.copytree(saved_nation, workspace.folder)
    return workspace


@pytest.fixture
def cli(workspace, capfd):
    """Run a command on the test's store. Returns its status, standard output and standard error."""

    def run(*words):
        try:
            status = main([*map(str, words), "--store", str(workspace.folder)])
        except SystemExit as stopped:
            status = stopped.code
        return (status, *capfd.readouterr())

    return run
