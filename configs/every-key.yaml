# yaml-language-server: $schema=../schemas/config.schema.json
# Every key, with its default. docs/configuration.md explains them.
# A key that is commented out has no fixed default, and shows an example, or applies only with another key.

# name: shed                      # in icid/<name>/…; the default is the host name
# state_dir: /var/lib/icid-agent  # the default is $STATE_DIRECTORY, else the XDG state folder

mqtt:
  host: 127.0.0.1
  port: 1883                      # left out, it is 8883 with TLS
  # username: icid
  # password: 'in single quotes'  # or one of the next three
  # password_file: mqtt-password
  # password_env: MQTT_PASSWORD
  # password_credential: mqtt     # a systemd credential
  keepalive: 30                   # seconds between pings on a quiet connection
  # tls:                          # off without this section
    # enabled: true
    # ca: ca.pem                  # the default is the system's authorities
    # cert: shed.pem
    # key: shed.key
    # key_password: 'in single quotes'
    # verify: true
  transport: tcp                  # or websockets
  # path: /mqtt                   # only with websockets
  protocol: 3.1.1                 # or 5
  persistent: true                # the broker keeps samples while the agent is away
  enabled: true                   # `mqtt: false` runs with no broker

# notify: ['ntfys://ntfy.sh/my-shed']  # Apprise URLs; see docs/phone.md
# notify_file: notify-urls        # the same, one a line
# heartbeat: https://hc-ping.com/YOUR-KEY  # fetched every 5 minutes, while all is running

# discover:                       # or just true: watch the devices that announce themselves
  # enabled: true
  # leave_out: [Garage, 'Test *', Fridge.voltage]
  # prefix: homeassistant

home_assistant: false             # announce each stream by MQTT discovery

web:                              # for `icid-agent web`
  host: 127.0.0.1                 # any other address needs password_file
  port: 8765
  # password_file: web-password
  # url: http://shed.local:8765   # where links in messages lead

detector:                         # for every stream
  window: 50                      # samples in an interval; with `every`, also a duration
  psi: auto                       # centres in a partition
  alpha: 3                        # higher means fewer alerts
  rule: calibrated                # or paper
  partitions: 200
  seed: 0
  criterion: entropy              # or variance or gini, with rule paper and psi auto
  reselect: 0                     # intervals until that choice is made again; 0 for never

history: true                     # keep past alerts and readings
commands: false                   # take ack, mute, unmute, fine and test from the broker
alert_on: unusual                 # or new, or all, which is the default
remind: auto                      # how often an urgent problem is told again; or a duration, or never

streams:
  pump:                           # needs one source: topic, topics or serial
    topic: sensors/pump           # with + or #, a stream for each matching topic
    # topics: {current: pump/current, pressure: pump/pressure}
    # serial:
      # port: /dev/ttyUSB0
      # baud: 115200
      # bytesize: 8
      # parity: none              # or even or odd
      # stopbits: 1
      # keep_dtr: false           # true: opening the port again resets no Arduino
    max_streams: 100              # the most from a wildcard or split_by
    # select: {id: 12}            # one device of several on a topic
    # split_by: id                # or a stream for each of them
    format: auto                  # or one from docs/formats.md
    # columns: [current, pressure]
    # pattern: 'P=(?P<pressure>\S+)'
    # every: 10s                  # one sample per step of a regular clock
    silent_after: auto            # or a duration, or never
    fields:                       # left out, the numeric fields that it sends
      pressure:
        min_change: 0             # the least move that is sent, in the sensor's units
        # valid: [0, 16]          # readings outside it are left out
        ignore: []                # values that the sensor sends for an error
        rate: false               # watch how fast a counter grows
        # unit: bar               # for the words of alerts
        # above: 6                # a plain limit
        # below: 1
        for: 0s                   # how long it must stay beyond a limit
        # priority: urgent        # of this field's problems
        # message: Check the pump   # your own words, which lead the sentence
        # class: reading          # or leak, smoke, door and others, if its name does not show that
    # detector: {window: 30}      # overrides for this stream, key by key
    cooldown: 0s                  # how long after a change no further one is sent
    # alert_on: all               # for this stream alone
    # remind: 12h                 # the same
    # priority: low               # or normal or urgent, for all its problems
