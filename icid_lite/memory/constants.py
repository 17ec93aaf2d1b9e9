"""Every number of the long memory, with its reason. Durations are in seconds."""

HOUR, DAY = 3600, 86_400

# What is remembered

# Short enough to see an appliance's day, and long enough that a day is a few numbers.
SLOT = 900
SLOTS = DAY // SLOT
# People live by the week. Until one has passed, all is learned as usual and the finer tests wait.
WEEK = 7
# Enough for six weekends, and few enough that a season passes through.
DAYS = 6 * WEEK
# A year and a month, so that last year's season is still known when it comes late.
WEEKS = 56
# One day cannot show how days differ.
LEAST_DAYS = 2

# How readings are taken

# A reading counts as far as one of this many before it bears it out, which drops a single wild one.
WITNESSES = 4
# A reading stands for up to this many times the longest pause of a usual day. After that there is a gap.
GAP_PAUSES = 3
# A summary needs readings for this share of its hours, or it would describe only the day or the night.
COVERED = 0.7
# Readings scatter about this many times their noise beyond their level.
NOISE = 4.0
# A field that has risen this often and never fallen is a counter, until it falls once in as many rises.
RISES = 10
# An appliance spends less than this share of its running time between off and on. A wave spends more, and
# the sawtooth of a fridge's thermometer about a quarter.
BETWEEN = 0.15
# A field that is low for less than this share of the time may only dip with its noise.
DIPS = 0.25

# Margins at α = 3. A span is the range of the field's hourly means, or an appliance's step from off to on.

# Of the span. The longer a departure lasts, the less it needs: doors and showers pass within hours.
LEVEL, SUSTAINED = 0.4, 0.2
# Of the span, between the last hour and the last day. The season cancels out, so less is needed.
JUMP = 0.3
# Of the span, or of the longest spell. People's hours shift, and so does the weather within a week.
LOOSE = 0.6
# Of the span: the least that matters, for a lowest level or a noise that is otherwise always the same.
SLIGHT = 0.06
# Of the highest roughness, and of the longest standstill. Real sensors have hours with twice as much.
ROUGH, STILL = 1.4, 1.0
# A margin is at least this many of the sensor's finest steps, so that its last digit is no fault.
STEPS = 1.5
# The same for a field that has never moved, as a share of its value.
FLAT = 0.01
# Of the distance from the median day to the most extreme: a sensor whose days differ gets more room.
# A day's lowest level has little other margin, so that a small leak shows beside large daily use.
UNEVEN, UNEVEN_BASE = 0.3, 3.0
# Margins are wider by this over the number of days known, as a few days show too narrow a range.
YOUTH = 3.0
# A margin is at least so many times the most by which the field has passed its edge in a week of the last
# year, and the second most. What it has done only once counts less, so that the same fault is found again.
ONCE, TWICE = 0.5, 2.0

# Faults

# What has gone on for this many days is the new usual. A week's holiday is shorter.
LASTING = 10
# After so many days in its old ways, a field has returned to them. A weekend is shorter.
RETURNED = 3
# A stream's reports in a row. Further ones wait for a day, unless they are far worse.
REPEATS = 3
# A fault takes this long to show its size, and as long to be over. A warm load keeps a fridge on for as long.
SETTLE = 2 * HOUR
# A fault is reported again when it has grown by this factor, and to so many margins.
GROWTH, CLEAR = 5.0, 3.0

# Answers

# A value is clearly worse than one that was called fine if it goes this much further beyond the usual.
WORSE = 0.5
# Of so many faults it is known how far they went. Of an older one, only what its report said.
ANSWERABLE = 4
