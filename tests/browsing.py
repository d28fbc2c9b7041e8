"""A real browser that can reach nothing but loopback, and the viewer's page as a user works it."""

import contextlib
import http.client
import io
import os
import re
import shutil
import subprocess
import urllib.error
import urllib.parse
import urllib.request

import pandas as pd
from helpers import command
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.support.ui import WebDriverWait

MODEL = "const model = name => Bokeh.documents[0].get_model_by_name(name);"
MODEL += "const view = name => Bokeh.index.find_one(model(name));"


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync window-size=1400,900"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


@contextlib.contextmanager
def viewing(results, **options):
    with subprocess.Popen(
        command("view", results, "--port", 0), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0], process
        finally:
            process.terminate()
        assert "Traceback" not in process.stderr.read()


def socket_status(address, **headers):
    """The answer of our server to a browser's request for a web socket, which is 101 if it agrees."""
    url = urllib.parse.urlsplit(address)
    asking = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    asking |= {"Sec-WebSocket-Key": "A" * 22 + "==", "Origin": f"http://{url.netloc}"}
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", url.port, timeout=60)) as connection:
        connection.request("GET", url.path, headers=asking | headers)
        return connection.getresponse().status


class Tab:
    def __init__(self, browser, address):
        self.browser, self.address = browser, address
        browser.get(address)
        self.until("window.Bokeh?.documents?.[0]?.is_idle")

    def value(self, expression):
        return self.browser.execute_script(f"{MODEL} return {expression}")

    def until(self, expression):
        return WebDriverWait(self.browser, 60, 0.05).until(lambda _: self.value(expression))

    def part(self, name, selector):
        return self.until(f"view('{name}').shadow_el.querySelector('{selector}')")

    def pixel(self, plot, x, y):
        frame = f"view('{plot}').frame"
        corner = f"view('{plot}').el.getBoundingClientRect()"
        place = self.value(f"[{corner}.x + {frame}.x_scale.compute({x}), {corner}.y + {frame}.y_scale.compute({y})]")
        return [round(value) for value in place]

    def mouse(self, *pixels):
        """A click, or a drag through several pixels."""
        actions = ActionBuilder(self.browser, duration=30)
        actions.pointer_action.move_to_location(*pixels[0]).pointer_down()
        for pixel in pixels[1:]:
            actions.pointer_action.move_to_location(*pixel)
        # Two clicks close in time would count as a double one.
        actions.pointer_action.pointer_up().pause(0.35)
        actions.perform()

    def search(self, text):
        box = self.part("search", "input")
        box.clear()
        box.send_keys(text, Keys.ENTER)

    def sheet(self, opening):
        self.until(f"view('sheet').shadow_el.textContent.includes({opening!r})")
        self.until("view('sheet').shadow_el.querySelector('img')?.naturalWidth == 880")

    def saved(self):
        with urllib.request.urlopen(self.part("count", "a").get_attribute("href")) as reply:
            return pd.read_csv(io.BytesIO(reply.read()), dtype={"event_id": str})

    def screenshot(self, name):
        if folder := os.environ.get("TTDIST_SCREENSHOTS"):
            self.browser.save_screenshot(f"{folder}/{name}.png")
