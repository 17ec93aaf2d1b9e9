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
# One day cannot show how days differ.
LEAST_DAYS = 2

# How readings are taken

# A reading counts as far as one of this many before it bears it out, which drops a single wild one.
WITNESSES = 4
# A reading stands for up to this many times the longest pause of a usual day. After that there is a gap.
PATIENCE = 3
# A summary needs readings for this share of its hours, or it would describe only the day or the night.
COVERED = 0.7
# The extremes of a slot lie about this many times its noise beyond its level.
NOISE = 4.0
# A field that has risen this often and never fallen is a counter, until it falls once in as many rises.
RISES = 10
# An appliance spends less than this share of its running time between off and on; a wave spends more.
BETWEEN = 0.25

# Margins at α = 3. A span is the range of the field's hourly means, or an appliance's step from off to on.

# Of the span. The longer a departure lasts, the less it needs: doors and showers pass within hours.
LEVEL, SUSTAINED = 0.5, 0.2
# Of the span. People's hours shift, and so does the weather within a week, so these two get the most.
LOOSE = 0.6
# Of the span, for a peak that is not reached. A day at half its height must be found.
PEAK = 0.4
# Of the span: the least that matters, for a lowest level or a noise that is otherwise always the same.
SLIGHT = 0.04
# Of the level or the share of time at which an appliance runs. Mains voltage and a warm room do half of it.
APPLIANCE = 0.2
# Of the highest roughness. Real sensors have days that are twice as rough.
ROUGH = 1.4
# The least by which a spell must pass the longest: a warm load keeps a fridge on for an hour or two.
LEAST_SPELL = 2 * HOUR
# A margin is at least this many of the sensor's finest steps, so that its last digit is no fault.
STEPS = 1.5
# The same for a field that has never moved, as a share of its value.
FLAT = 0.01
# Of the distance from the median day to the most extreme: a sensor whose days differ gets more room.
UNEVEN = 0.25
# Margins are wider by this over the number of days known, as a few days show too narrow a range.
YOUTH = 2.0
# A change that iCID finds must also move the median by this many spreads, or it is wandering.
SPREADS = 3.0

# Faults

# What has gone on for this many days is the new usual. A long weekend away is shorter.
LASTING = 5
# What has come and gone this often is a habit. It is also the most alerts for one fault.
REPEATS = 3
# A fault takes this long to show its size. After that it is reported again at GROWTH times that size.
SETTLE, GROWTH = 2 * HOUR, 3.0
# It is over once it has lain beyond the usual by less than this share of a margin, for so long.
CALM_EXCESS, CALM = 0.5, 2 * HOUR

# Answers

# A value is clearly worse than one that was called fine if it goes this much further beyond the usual.
WORSE = 0.5
# Of so many faults it is known how far they went. Of an older one, only what its report said.
ANSWERABLE = 4
