from hazardmap.app.cli import terminal


def test_a_log_gets_progress_and_the_time_left_now_and_then(capsys, monkeypatch):
    clock = iter([0, 4, 40, 45, 600, 700])
    monkeypatch.setattr(terminal.time, "monotonic", lambda: next(clock))
    with terminal.TerminalProgress().step("AC outages", 2000) as advance:
        for done in (100, 100, 100, 1600, 100):
            advance(done)
    monkeypatch.undo()
    assert capsys.readouterr().err.splitlines() == [
        "AC outages: 200 of 2,000 (10%), about 6 min left",
        "AC outages: 1,900 of 2,000 (95%), about 32 s left",
    ]
