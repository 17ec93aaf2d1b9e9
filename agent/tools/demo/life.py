"""What goes on in the simulated house, minute by minute: weather, people and machines.

It is untidy on purpose. Nothing here knows what is worth an alert, nor may be tuned to avoid one.
"""

import math
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

MINUTE, HOUR, DAY = 60, 3600, 86_400
STEP = MINUTE


class Habit(NamedTuple):
    weekday: float  # times a day, on average
    weekend: float
    hours: tuple[float, ...]  # about when it starts
    minutes: float  # about how long it lasts
    spread: float = 0.5  # of the length's logarithm


HABITS = {
    "shower": Habit(2, 2, (6.8, 7.3, 21.5), 8, 0.3),
    "bath": Habit(0.05, 0.4, (19,), 14, 0.2),
    "toilet": Habit(12, 17, (2, 7, 7, 13, 17, 19, 21, 22), 1, 0),
    "tap": Habit(16, 24, (7, 12, 18, 19, 22), 1),
    "cooking": Habit(1, 1.8, (12, 18, 18.5), 35),
    "kettle": Habit(3, 5, (7, 10, 16, 20), 3, 0.2),
    "washing": Habit(0.3, 1.3, (9, 11, 18), 110, 0.25),
    "dishes": Habit(0.6, 1, (13.5, 20, 21), 140, 0.15),
    "tv": Habit(1.1, 2.2, (15, 19.5, 20), 100),
    "work": Habit(1.2, 0.2, (8.5, 9, 13.5), 220, 0.3),
    "airing": Habit(1, 1.3, (7.5, 22), 15, 0.9),
    "front door": Habit(6, 5, (7.8, 8, 13, 16, 18), 1, 0.3),
    "back door": Habit(1.5, 5, (11, 15, 18), 2, 1.2),
    "fridge door": Habit(14, 20, (7, 12, 18, 19, 21), 1, 0.2),
    "freezer door": Habit(1, 2, (12, 18), 1, 0.5),
    "hall": Habit(22, 32, (3, 7, 7, 8, 13, 16, 18, 19, 21, 22), 2),
    "landing": Habit(14, 20, (2, 6.5, 7, 17, 20, 22, 22), 2),
    "garage": Habit(1, 3, (8, 11, 17), 4, 1),
    "evening": Habit(3, 3, (17, 18, 20), 150),
    "reading": Habit(0.8, 0.8, (22,), 30),
}
# A programme's watts, by the share of it that has passed.
WASHING = (0.05, 25), (0.22, 2050), (0.7, 130), (0.88, 70), (1.0, 420)
DISHES = (0.1, 45), (0.22, 1900), (0.62, 55), (0.72, 1900), (1.0, 4)


@dataclass
class Cabinet:
    """A fridge or a freezer, with its thermostat."""

    temperature: float
    stops_at: float
    starts_at: float
    hours: float  # its insulation's time constant
    cooling: float  # degrees an hour
    watts: float
    ran: int = 0  # minutes, of this run

    def step(self, room: float, is_open: bool, leakiness: float = 1.0, is_dead: bool = False) -> float:
        """Returns the power that it draws."""
        runs = not is_dead and self.temperature > (self.stops_at if self.ran else self.starts_at)
        self.ran = self.ran + 1 if runs else 0
        gain = (room - self.temperature) / self.hours * (leakiness + 4 * is_open)
        self.temperature += (gain - self.cooling * runs) * STEP / HOUR
        return self.watts * (1 + 0.25 * math.exp(-self.ran / 3)) if runs else 0.6


class Life:
    def __init__(self, start: float, seed: int, faults: Mapping[str, float]) -> None:
        self.start = self.time = start
        self.hour = self.outside = self.sun = self.burner = self.litres_a_minute = 0.0
        self.inside, self.steam, self.flow, self.water = 20.0, 0.0, 40.0, 412.0
        self.fridge, self.freezer = Cabinet(5, 3.5, 6, 6, 8, 68), Cabinet(-19, -21, -18, 11, 9, 92)
        self.watts: dict[str, float] = {}
        self.energy: dict[str, float] = defaultdict(lambda: 37.0, house=18_240.0)  # kWh
        self.doing: dict[str, float] = {}  # habits under way, and the share of each that has passed
        self._seed, self._faults = seed, faults
        self._noise = Random(f"{seed} noise")
        self._offset = time.localtime(start).tm_gmtoff
        self._day = -1
        self._plans: list[tuple[float, float, str]] = []  # the earliest last
        self._begun: list[tuple[float, float, str]] = []
        self._knots: dict[str, tuple[int, float, float]] = {}

    def has(self, fault: str) -> bool:
        return self.time >= self._faults.get(fault, math.inf)

    def wander(self, name: str, seconds: float) -> float:
        """A smooth random course with a spread of about 1, which turns once in `seconds`."""
        knot, share = divmod(self.time / seconds, 1)
        if self._knots.get(name, (0,))[0] != knot:
            ends = [Random(f"{self._seed} {name} {knot + each}").gauss() for each in (0, 1)]
            self._knots[name] = int(knot), ends[0], ends[1]
        _, left, right = self._knots[name]
        return left + (right - left) * share * share * (3 - 2 * share)

    def daily(self, peak: float) -> float:
        """From -1 to 1, which it reaches at the hour `peak`."""
        return math.cos(math.tau * (self.hour - peak) / 24)

    def step(self) -> None:
        self.time += STEP
        day, self.hour = divmod((self.time + self._offset) / HOUR, 24)
        if day != self._day:
            self._plan(int(day))
        while self._plans and self._plans[-1][0] <= self.time:
            self._begun.append(self._plans.pop())
        self._begun = [each for each in self._begun if self.time < each[1]]
        self.doing = {name: (self.time - begin) / (end - begin) for begin, end, name in self._begun}
        self._heat()
        self._use_power()
        self._use_water()

    def _plan(self, day: int) -> None:
        self._day, dice = day, Random(f"{self._seed} day {day}")
        is_weekend = (day + 3) % 7 >= 5
        if is_weekend and Random(f"{self._seed} away {(day + 3) // 7}").random() < 0.15:
            return
        bustle = dice.lognormvariate(0, 0.25) * (1.6 if dice.random() < 0.06 else 1)  # guests
        for name, habit in HABITS.items():
            mean = bustle * (habit.weekend if is_weekend else habit.weekday)
            chances = math.ceil(2 * mean)
            for _ in range(sum(dice.random() < mean / chances for _ in range(chances))):
                hour = dice.gauss(dice.choice(habit.hours) + 1.2 * is_weekend, 0.8)
                begin = day * DAY - self._offset + hour * HOUR
                length = max(STEP, habit.minutes * MINUTE * dice.lognormvariate(0, habit.spread))
                self._plans.append((begin, begin + length, name))
        self._plans.sort(reverse=True)

    def _heat(self) -> None:
        clear = 1 / (1 + math.exp(-1.5 * self.wander("cloud", 0.8 * DAY) - self.wander("gaps", HOUR / 2) / 2))
        self.sun = max(0.0, self.daily(12.5) - 0.2) * (0.1 + clear)
        spell = 4 * self.wander("spell", 4 * DAY) + 1.2 * self.wander("front", 0.6 * DAY)
        self.outside = 7 + spell + (1.5 + 3 * clear) * self.daily(15)
        wanted = (20.8 if 6 <= self.hour < 22.5 else 17.5) + 0.3 * self.wander("dial", 2 * DAY)
        is_heating = self.inside < wanted + (0.25 if self.burner else -0.25)
        curve = 65 if {"shower", "bath"} & self.doing.keys() else (56 - 1.1 * self.outside) * is_heating
        self.burner = float(curve > 0)
        self.flow += (curve - self.flow) / 6 if curve else (self.inside - self.flow) / 45
        gain = (self.flow - self.inside) / 26 + 0.5 * self.sun - (self.inside - self.outside) / 28
        self.inside += gain * STEP / HOUR
        self.steam += (1 - self.steam) / 6 if curve == 65 else -self.steam / 50

    def _use_power(self) -> None:
        doing, gauss = self.doing, self._noise.gauss
        seal = 3.6 if self.has("freezer_warms") else 1.0
        cellar = 15 + 0.2 * self.outside
        watts = self.watts = {
            "fridge": self.fridge.step(self.inside, "fridge door" in doing),
            "freezer": self.freezer.step(cellar, "freezer door" in doing, seal, self.has("compressor_dies")),
            "washing": self._programme("washing", WASHING) * gauss(1, 0.08),
            "dishes": self._programme("dishes", DISHES) * gauss(1, 0.02),
            "tv": 95 * gauss(1, 0.12) if "tv" in doing else 0.4,
            "desk": 85 * gauss(1, 0.2) if "work" in doing else 6.0,
        }
        others = 2000 * ("kettle" in doing) + 60 * ("evening" in doing) + 70 * self.burner + gauss(90, 6)
        hob = self._noise.choice((400, 1500, 2800))
        watts["house"] = sum(watts.values()) + others + hob * ("cooking" in doing)
        for name, power in watts.items():
            self.energy[name] += power * STEP / HOUR / 1000

    def _programme(self, name: str, stages: tuple[tuple[float, int], ...]) -> float:
        return next(watts for end, watts in stages if self.doing[name] <= end) if name in self.doing else 0.0

    def _use_water(self) -> None:
        draws = {"shower": 9.0, "bath": 11.0, "toilet": 6.0, "tap": 2.5}
        drawn = sum(litres for name, litres in draws.items() if name in self.doing)
        for name, litres in ("washing", 5.0), ("dishes", 1.0):
            drawn += litres * (self.doing.get(name, 0.3) % 0.35 < 0.03)  # it fills three times
        self.litres_a_minute = drawn * self._noise.gauss(1, 0.1) + 0.15 * self.has("drip")
        self.water += self.litres_a_minute * STEP / MINUTE / 1000
