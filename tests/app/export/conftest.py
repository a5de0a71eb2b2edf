import pytest

from tests.app.export.samples import export, whole_study


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    return whole_study(tmp_path_factory.mktemp("a!b;c#d é"))


@pytest.fixture(scope="session")
def outputs(study, tmp_path_factory):
    return export(study, tmp_path_factory.mktemp("outputs"))


@pytest.fixture
def visit(browser):
    """Opens pages cut off from the network. A script error or a request fails the test."""
    session = browser.new_context(viewport={"width": 1300, "height": 800}, offline=True)
    faults = []

    def refuse(route):
        visit.requests.append(route.request.url)
        route.abort()

    def visit(path):
        page = session.new_page()
        page.set_default_timeout(20_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(path.as_uri())
        return page

    visit.requests = []
    session.route(lambda url: not url.endswith(".html"), refuse)
    yield visit
    ran = [page.evaluate("window.ran") for page in session.pages]
    session.close()
    assert (faults, visit.requests, any(ran)) == ([], [], False)
