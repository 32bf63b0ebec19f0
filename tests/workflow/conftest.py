import pytest
from project import Project


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path).configure()


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The small study, run once and undisturbed."""
    done = Project(tmp_path_factory.mktemp("reference")).configure()
    done.snakemake()
    return done


@pytest.fixture
def finished(reference, tmp_path):
    return reference.copy(tmp_path)
