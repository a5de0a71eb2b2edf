"""What must happen on QGIS's main thread, and the notices in its window."""

import html
import re
import threading
from concurrent.futures import Future, TimeoutError
from functools import partial

from qgis import utils
from qgis.core import Qgis, QgsProcessingException
from qgis.PyQt.QtCore import QCoreApplication, QEventLoop, QObject, Qt, QUrl, pyqtSignal, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QApplication, QLabel, QPushButton

_BANNER = "hazardmap_alarms"
_PATIENCE_S = 60
# Not the stop in a name such as "01. Data" or "Mt. Hood".
_SENTENCE_END = re.compile(r"(?<=\.)(?<!\d\.)(?<![A-Z][a-z]\.) ")
_dialogs = []  # or Python would delete one while it is shown


class _Courier(QObject):
    sent = pyqtSignal(object)

    def __init__(self):
        super().__init__()
        self.moveToThread(QCoreApplication.instance().thread())
        self.sent.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @pyqtSlot(object)
    def _deliver(self, job):
        job()


_courier = _Courier()


def on_main_thread(function, *arguments):
    """Call it there and wait. Processing has no such step for a run that fails or is cancelled."""
    if threading.current_thread() is threading.main_thread():
        return function(*arguments)
    future = Future()

    def job():
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function(*arguments))
            except Exception as error:
                future.set_exception(error)

    _courier.sent.emit(job)
    try:
        return future.result(_PATIENCE_S)
    except TimeoutError:
        if future.cancel():  # as when QGIS is closing, and itself waits for this thread
            raise QgsProcessingException("QGIS is too busy to update the project.") from None
        return future.result()


def is_cancelled(feedback):
    """On the main thread it also lets QGIS redraw, and `qgis_process` notice a Ctrl-C."""
    if threading.current_thread() is threading.main_thread():
        QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
    return feedback.isCanceled()


def offer_setup():
    def open_setup():
        import processing

        _dialogs[:] = [processing.createAlgorithmDialog("hazardmap:setup")]
        _dialogs[0].show()

    text = "The plugin needs the hazardmap command, and found none that works."
    _notify("hazardmap", text, Qgis.MessageLevel.Warning, ("Set up…", open_setup))


def announce_setup():
    _notify("hazardmap", "The command is set up.", Qgis.MessageLevel.Success)


def announce_results(report, warnings, alarms):
    """In the main window, with a link to the report."""
    button = ("Open the report", partial(QDesktopServices.openUrl, QUrl.fromLocalFile(str(report))))
    if alarms:
        _notify(
            "hazardmap",
            _SENTENCE_END.split(alarms[0])[0],
            Qgis.MessageLevel.Critical,
            button,
        )
    elif warnings:
        text = f"The results are ready. Warnings to read in the report: {len(warnings)}."
        _notify("hazardmap", text, Qgis.MessageLevel.Info, button)
    else:
        _notify("hazardmap", "The results are ready.", Qgis.MessageLevel.Success, button)


def show_alarms(title, alarms):
    """A red bar across the algorithm's dialog, which stays until a run gives no alarm."""
    for window in QApplication.topLevelWidgets():
        # By its title: to ask for its algorithm's id crashes QGIS once that plugin was reloaded.
        is_ours = hasattr(window, "algorithm") and window.windowTitle().endswith(title)
        if not (is_ours and window.isVisible()):
            continue
        banner = window.findChild(QLabel, _BANNER)
        if banner is None:
            banner = QLabel(window, objectName=_BANNER, wordWrap=True)
            banner.setTextFormat(Qt.TextFormat.PlainText)
            banner.setStyleSheet("background: #b3261e; color: white; font: bold; padding: 8px")
            window.layout().setMenuBar(banner)  # the one place on top that every layout has
        banner.setText("\n".join(alarms))
        banner.setVisible(bool(alarms))


def _notify(title, text, level, button=None):
    """It stays until it is closed, or the next takes its place."""
    if utils.iface is None:
        return
    bar = utils.iface.messageBar()
    for item in bar.items():
        if item.property("hazardmap"):
            bar.popWidget(item)
    item = bar.createMessage(title, html.escape(text))
    item.setProperty("hazardmap", True)
    if button:
        label, action = button
        widget = QPushButton(label, item)
        widget.clicked.connect(lambda: action())
        item.layout().addWidget(widget)
    bar.pushWidget(item, level, 0)
