"""From the keys of a study to a track."""

from hazardmap.runtime.context import Context
from hazardmap.weather.settings import Course
from hazardmap.weather.track import Track, straight_track


def load_track(course: Course, context: Context) -> Track:
    """The track of a course that has passed `require_course`."""
    if course.track:
        from hazardmap.weather.recorded import read_recording

        return read_recording(course.track, course.duration_h, context).track
    start, heading, speed = course.start, course.heading_deg, course.speed_kmh
    assert start and course.duration_h and heading is not None and speed is not None
    return straight_track(start.lon, start.lat, heading, speed, course.duration_h)
