"""A page in headless Chromium that can reach nothing but loopback."""

import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

from playwright.sync_api import Page, sync_playwright

from support import needs

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
DESKTOP = {"viewport": {"width": 1440, "height": 900}}
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True, "device_scale_factor": 2}

# Whether any canvas has a pixel of about this colour.
SHOWS_COLOUR = """(colour) => {
  const wanted = colour.match(/\\d+/g).map(Number);
  return [...document.querySelectorAll("canvas")].some((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    for (let i = 0; i < data.length; i += 4) {
      if (data[i + 3] > 100 && wanted.every((value, k) => Math.abs(data[i + k] - value) < 8)) return true;
    }
    return false;
  });
}"""


@dataclass
class Tab:
    page: Page
    errors: list[str] = field(default_factory=list)  # on the console, or uncaught
    requests: list[str] = field(default_factory=list)  # their URLs
    dialogs: list[str] = field(default_factory=list)  # the texts of alert() and the like


@contextmanager
def browser_tab(device=DESKTOP):
    needs.programs("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        try:
            tab = Tab(browser.new_page(**device))
            tab.page.on("console", lambda message: message.type == "error" and tab.errors.append(message.text))
            tab.page.on("pageerror", lambda error: tab.errors.append(str(error)))
            tab.page.on("request", lambda request: tab.requests.append(request.url))
            tab.page.on("dialog", lambda dialog: (tab.dialogs.append(dialog.message), dialog.dismiss()))
            yield tab
        finally:
            browser.close()
