import pytest


@pytest.fixture(scope="session", params=["chromium", "firefox"])
def running_browser(request, tmp_path_factory):
    pytest.importorskip("selenium")
    import driving

    if not all(driving.programs_of(request.param)):
        pytest.skip(f"{request.param} or its WebDriver is not on the PATH")
    browser = driving.Browser(request.param, tmp_path_factory.mktemp("downloads"))
    yield browser
    browser.driver.quit()


@pytest.fixture
def browser(running_browser):
    """Afterwards its page must have fetched nothing and raised nothing. A dialog fails the next command."""
    yield running_browser
    faults = running_browser.faults()
    running_browser.driver.get("about:blank")
    assert faults == []
