"""Chromium and Firefox through WebDriver, with real mouse, key and touch input."""

import math
import os
import shutil
import time

from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.pointer_input import PointerInput
from selenium.webdriver.support.select import Select

PROGRAMS = {
    "chromium": ((os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"), ("chromedriver",)),
    "firefox": ((os.environ.get("FIREFOX", "firefox-esr"), "firefox"), ("geckodriver",)),
}
QUIET = ["disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update"]
WIDE, NARROW = (1280, 800), (420, 800)
PATIENCE = float(os.environ.get("BROWSER_PATIENCE", 120))

WATCH = """() => {
    window.faults = [];
    for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"])
        addEventListener(kind, (event) => faults.push(`${kind}: ${event.message ?? event.reason ?? event.blockedURI}`));
}"""
IN_SIGHT = """
    const target = document.querySelector(arguments[0]), box = target.getBoundingClientRect();
    const corners = [box.top + 4, box.bottom - 4].flatMap((y) => [[box.left + 4, y], [box.right - 4, y]]);
    return box.height > 8 && corners.every((corner) => target.contains(document.elementFromPoint(...corner)));"""
COLOR = """
    const [source, x, y] = [document.getElementById("picture"), ...arguments];
    const copy = new OffscreenCanvas(source.width, source.height).getContext("2d");
    copy.drawImage(source, 0, 0);
    return [...copy.getImageData(x, y, 1, 1).data].slice(0, 3);"""


def programs_of(name):
    """The browser and its driver. Either is None if it is not on the PATH."""
    return [next(filter(None, map(shutil.which, names)), None) for names in PROGRAMS[name]]


def _launch(name, downloads):
    browser, driver = programs_of(name)
    options = webdriver.ChromeOptions() if name == "chromium" else webdriver.FirefoxOptions()
    options.binary_location, options.enable_bidi = browser, True
    options.add_argument("--headless")
    if name == "firefox":
        options.set_preference("browser.download.folderList", 2)
        options.set_preference("browser.download.dir", str(downloads))
        options.set_preference("browser.download.alwaysOpenPanel", False)
        options.set_preference("dom.w3c_touch_events.enabled", 1)
        return webdriver.Firefox(options, webdriver.FirefoxService(driver))
    for flag in (*QUIET, "disable-sync", "no-sandbox", "disable-dev-shm-usage", "window-size=1400,1100"):
        options.add_argument(f"--{flag}")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Browser:
    """Elements go by CSS selectors, and points are in an element's own pixels."""

    def __init__(self, name, downloads):
        self.downloads, self.driver = downloads, _launch(name, downloads)
        self.run = self.driver.execute_script
        self.driver.script.pin(WATCH)

    def resize(self, size):
        viewport = {"width": size[0], "height": size[1]}
        self.driver.browsing_context.set_viewport(context=self.driver.current_window_handle, viewport=viewport)
        self.until(lambda: self.run("return [innerWidth, innerHeight]") == list(size))
        self.next_frame()

    def next_frame(self):
        self.driver.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")

    def open(self, url, size=WIDE):
        self.driver.get("about:blank")
        self.resize(size)
        self.driver.get(url)
        return self.settle()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert not (faults := self.run("return window.faults")), faults
            assert time.monotonic() < deadline, f"the page never got there: {self.texts('[role=alert], [role=status]')}"
            time.sleep(0.02)
        return result

    def settle(self):
        self.until(lambda: self.texts("[aria-busy=false]"))
        return self

    def faults(self):
        """Script errors, and whatever the page has fetched or tried to."""
        return self.run("return [...faults, ...performance.getEntriesByType('resource').map(({ name }) => name)]")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)", selector)

    def text(self, selector):
        return self.texts(selector)[0]

    def value(self, selector):
        return self.find(selector).get_property("value")

    def box(self, selector):
        return self.run("return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()", selector)

    def in_sight(self, selector):
        return self.run(IN_SIGHT, selector)

    def counts(self):
        names = self.run("return [...document.querySelectorAll('[data-probe]')].map((cell) => cell.dataset.probe)")
        return dict(zip(names, self.texts("[data-probe]"), strict=True))

    def color_at(self, x, y):
        return self.run(COLOR, x, y)

    def scroll_to(self, selector, block="nearest"):
        self.run("document.querySelector(arguments[0]).scrollIntoView({ block: arguments[1] })", selector, block)

    def click(self, selector):
        if "data-index" in selector:  # a row, which new figures would replace, and in which Firefox needs a cell
            selector = f"{selector} td"
            self.settle()
        self.find(selector).click()
        return self

    def choose(self, selector, label):
        Select(self.find(selector)).select_by_visible_text(label)
        return self.settle()

    def type(self, selector, text):
        self.click(selector).press(webdriver.Keys.CONTROL + "a", *text)

    def press(self, *keys, hold=0):
        actions = webdriver.ActionChains(self.driver)
        for chord in keys:
            for key in chord:
                actions.key_down(key)
            actions.pause(hold)
            for key in reversed(chord):
                actions.key_up(key)
        actions.perform()
        return self

    def gesture(self, selector, *paths, kind="mouse", down=True, button=0):
        """Each path is one pointer's. They move together, and are down from their first point to their last."""
        box, builder = self.box(selector), ActionBuilder(self.driver, mouse=PointerInput(kind, f"{kind}0"))
        pointers = [builder.pointer_inputs[0], *(builder.add_pointer_input(kind, f"{kind}1") for _ in paths[1:])]
        for pointer, path in zip(pointers, paths, strict=True):
            for step, (x, y) in enumerate(path):
                place = {"x": math.ceil(box["left"] + int(x)), "y": math.ceil(box["top"] + int(y))}
                pointer.create_pointer_move(duration=0, origin="viewport", **place)
                if down and step == 0:
                    pointer.create_pointer_down(button=button)
            if down:
                pointer.create_pointer_up(button)
        builder.perform()
        return self

    def hover(self, selector, point):
        return self.gesture(selector, [point], down=False)

    def tap(self, selector, point):
        return self.gesture(selector, [point], kind="touch")

    def downloaded(self, name):
        """Takes the file away, so that the next download has the same name."""
        path = self.downloads / name
        self.until(lambda: [each.name for each in self.downloads.iterdir()] == [name] and path.stat().st_size)
        content = path.read_bytes()
        path.unlink()
        return content
