"""The scene's scale: the factor on all lengths, 1 in a street and a quarter in rooms, by how far the sensor sees."""

import numpy as np

from ringodom.scan.encoder import DEPTH, Matrix

_STREET_RANGE = 30.0  # metres that a sensor sees at least, in a street
_FAR_SHARE = 0.98  # of the cells, that lie within the range that the sensor sees
_ROOM_SCALE = 0.25
_CHECK_EVERY = 10  # scans
_STEADY = (0.6, 1.6)  # ratios to the present scale that are not worth a change


class SceneScale:
    def __init__(self, fixed: float | None) -> None:
        self.value = fixed or 1.0
        self._is_fixed = fixed is not None
        self._count = 0
        self._way = 0.0  # 1 or −1 if the last check moved the scale half way up or down

    def update(self, image: Matrix) -> None:
        """On going indoors or coming out, the scale moves in two halves, so that one odd scan does little harm."""
        if not self._is_fixed and self._count % _CHECK_EVERY == 0:
            depths = image.means[DEPTH][image.hit > 0]
            rank = int(_FAR_SHARE * (len(depths) - 1))
            far = np.partition(depths, rank)[rank]
            scale = float(np.clip(far / _STREET_RANGE, _ROOM_SCALE, 1))
            goes_on = self._way * (scale - self.value) > 0
            self._way = 0.0
            if self._count == 0 or goes_on:
                self.value = scale
            elif not _STEADY[0] < scale / self.value < _STEADY[1]:
                self._way = float(np.sign(scale - self.value))
                self.value = float(np.sqrt(scale * self.value))
        self._count += 1
