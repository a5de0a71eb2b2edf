"""Behaves as a hazardmap command would in trouble: `stand_in.py CASE ARGUMENTS...`."""

import json
import sys


def main(case="newer"):
    def emit(event, **facts):
        print(json.dumps({"event": event, **facts}))

    if case == "older":
        if "--events" in sys.argv:
            sys.exit("Error: No such option: --events")
        print("hazardmap 0.0.7")
        return
    emit("start", format=2 if case == "foreign" else 1, version="9.1")
    print("a wrapper's own line")
    emit("invented_later", text="unheard")
    if case == "crash":
        raise ZeroDivisionError("no cells")


if __name__ == "__main__":
    main(sys.argv[1])
