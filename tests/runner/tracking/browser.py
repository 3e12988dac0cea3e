"""Headless Chromium that can reach loopback only, and the steps of a user in MLflow."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.common import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --no-proxy-server --window-size=1600,900"
)


def chromium(profile):
    """Both programs are named, so Selenium starts no manager that would download them."""
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    flags = [*FLAGS.split(), f"--user-data-dir={profile}"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    for flag in flags:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def until(browser, condition):
    """The page redraws as its data arrive, so a step is tried until it works."""
    return WebDriverWait(browser, 90, ignored_exceptions=[WebDriverException]).until(condition)


def text_at(browser, xpath):
    return until(browser, lambda page: page.find_element(By.XPATH, xpath).text)


def click(browser, xpath):
    until(browser, lambda page: page.find_element(By.XPATH, xpath).click() is None)


def row_of(browser, name):
    """The XPath of a run's row, which the table draws in a fixed and a scrolling half."""
    half = f"//div[@role='row'][.//a[normalize-space()='{name}']]"
    row = until(browser, lambda page: page.find_element(By.XPATH, half).get_attribute("row-id"))
    return f"//div[@role='row'][@row-id='{row}']"


def close_assistant(browser):
    click(browser, "//button[@data-component-id='mlflow.assistant.chat_panel.close']")
