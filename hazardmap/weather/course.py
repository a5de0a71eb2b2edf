"""From the keys of a study to a track."""

from hazardmap.runtime.context import Context
from hazardmap.weather.settings import Course
from hazardmap.weather.track import Track, straight_track


def load_track(course: Course, context: Context) -> Track:
    """The track of a course that has passed `require_course`."""
    if course.track:
        from hazardmap.weather.recorded import read_recording

        return read_recording(course.track, course.duration_h, context).track
    assert course.start
    assert course.duration_h
    heading, speed = course.heading_deg or 0, course.speed_kmh or 0
    return straight_track(course.start.lon, course.start.lat, heading, speed, course.duration_h)
