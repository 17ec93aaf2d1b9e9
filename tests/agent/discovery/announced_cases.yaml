# Entities in the shapes that projects announce. The devices are made up.
#
# A project gives what its messages have in common. Each of its shapes has:
#   binary    true for a binary sensor
#   says      the rest of its message
#   is        what the entity must be
#   reads     payloads, and the reading that each gives
#   online    for each availability topic, the same
#   not_read  why no reading comes of it

Home Assistant:
  topic: homeassistant/{platform}/shed/config
  common: {state_topic: shed/state}
  shapes:
    bare number without a device:
      says: {name: Shed, device_class: temperature, unit_of_measurement: °C}
      is: {device: shed, device_name: Shed, name: "", key: "", unit: °C}
      reads: {"4.5": 4.5, "": null, unknown: null, unavailable: null}
    bare switch:
      binary: true
      says: {name: null, device_class: motion, device: {identifiers: [s1], name: Shed}}
      is: {device: s1, name: "", is_binary: true}
      reads: {"ON": 1, "OFF": 0, None: null}
    base topic at the start:
      says: {"~": shed/a, state_topic: "~/state", avty: [{t: "~/up", pl_avail: "1", pl_not_avail: "0"}]}
      is: {topic: shed/a/state}
      reads: {"1": 1}
      online: {shed/a/up: {"1": 1, "0": 0, online: null}}
    base topic at the end:
      says: {"~": shed, state_topic: "state/~", avty_t: "up/~", avty_tpl: "{{ value_json.is }}", avty_mode: any}
      is: {topic: state/shed, availability_mode: any}
      reads: {"1": 1}
      online: {up/shed: {'{"is": "offline"}': 0}}
    component of a device:
      topic: homeassistant/device/shed/config
      says:
        dev: {ids: s1, name: Shed}
        o: {name: shed2mqtt}
        cmps:
          t: {p: sensor, dev_cla: temperature, val_tpl: "{{ value_json.temperature}}", uniq_id: s1t}
          lamp: {p: light, cmd_t: shed/set}
      is: {device: s1, topic: shed/state, key: temperature}
      reads: {'{"temperature": 3}': 3}

Zigbee2MQTT:
  topic: homeassistant/{platform}/0x00aa/thing/config
  common:
    state_topic: zigbee2mqtt/Küche oben
    unique_id: 0x00aa_thing_zigbee2mqtt
    device: {identifiers: [zigbee2mqtt_0x00aa], name: Küche oben, via_device: zigbee2mqtt_bridge_0x01}
    availability: [{topic: zigbee2mqtt/bridge/state, value_template: "{{ value_json.state }}"}]
  shapes:
    number named by its class:
      says: {device_class: humidity, state_class: measurement, value_template: "{{ value_json.humidity }}"}
      is: {device: zigbee2mqtt_0x00aa, device_name: Küche oben, name: "", key: humidity, is_aside: false}
      reads: {'{"humidity": 51.5}': 51.5, '{"humidity": null}': null, '{"battery": 9}': null}
      online: {zigbee2mqtt/bridge/state: {'{"state":"online"}': 1, '{"state":"offline"}': 0}}
    number named after its device, with bare availability:
      says:
        name: Küche oben energy
        state_class: total_increasing
        value_template: "{{ value_json.energy }}"
        availability_mode: all
        availability: [{topic: zigbee2mqtt/bridge/state}, {topic: zigbee2mqtt/Küche oben/availability}]
      is: {name: energy, state_class: total_increasing, availability_mode: all}
      reads: {'{"energy": 12}': 12}
      online: {zigbee2mqtt/bridge/state: {online: 1}, zigbee2mqtt/Küche oben/availability: {offline: 0}}
    power as a diagnostic:
      says: {device_class: power, entity_category: diagnostic, value_template: "{{ value_json.power }}"}
      is: {is_aside: false}
      reads: {'{"power": 80}': 80}
    disabled by default:
      says: {enabled_by_default: false, value_template: "{{ value_json.linkquality }}"}
      is: {is_aside: true}
      reads: {'{"linkquality": 90}': 90}
    alarm with boolean payloads:
      binary: true
      says: {device_class: moisture, payload_on: true, payload_off: false, value_template: "{{ value_json.water_leak }}"}
      is: {is_alarm: true, key: water_leak}
      reads: {'{"water_leak": true}': 1, '{"water_leak": false}': 0, '{"water_leak": null}': null}
    contact that is on when false:
      binary: true
      says: {device_class: door, payload_on: false, payload_off: true, value_template: "{{ value_json.contact }}"}
      reads: {'{"contact": false}': 1, '{"contact": true}': 0}
    comparison:
      binary: true
      says: {payload_on: true, payload_off: false, value_template: "{{ value_json['update']['state'] == \"available\" }}"}
      is: {key: update.state}
      reads: {'{"update": {"state": "available"}}': 1, '{"update": {"state": "idle"}}': 0, "{}": null}
    the bridge's connection:
      binary: true
      says: {payload_on: online, payload_off: offline, value_template: "{{ value_json.state }}"}
      reads: {'{"state": "offline"}': 0}
    enum or time:
      says: {device_class: timestamp, value_template: "{{ value_json.last_seen }}"}
      reads: {'{"last_seen": "2026-01-02T03:04:05Z"}': null}
      not_read: text
    shortened text:
      says: {value_template: "{{ value_json.program|default('',True) | truncate(254, True, '', 0) }}"}
      is: {read: null, unreadable: its template uses "truncate"}
      not_read: text
    disabled device:
      says:
        value_template: "{{ value_json.humidity }}"
        availability: [{topic: zigbee2mqtt/bridge/state, value_template: '{{ "offline" }}'}]
      is: {availability: []}
      reads: {'{"humidity": 40}': 40}

ESPHome:
  topic: homeassistant/{platform}/boiler/thing/config
  common:
    stat_t: boiler/sensor/thing/state
    avty_t: boiler/status
    uniq_id: ESPsensorthing
    dev: {ids: a0b1c2d3e4f5, name: boiler, cns: [[mac, a0b1c2d3e4f5]]}
  shapes:
    sensor:
      says: {name: Boiler Flow, dev_cla: temperature, unit_of_meas: °C, stat_cla: measurement, exp_aft: 300}
      is: {device: a0b1c2d3e4f5, name: Flow, key: "", expire_after: 300}
      reads: {"61.25": 61.25, nan: null, None: null}
      online: {boiler/status: {online: 1, offline: 0}}
    diagnostic with words of its own for availability:
      says: {name: "", ent_cat: diagnostic, en: false, pl_avail: up, pl_not_avail: down}
      is: {is_aside: true, name: ""}
      reads: {"-70": -70}
      online: {boiler/status: {up: 1, down: 0}}
    binary sensor:
      binary: true
      says: {name: Tray, dev_cla: moisture}
      reads: {"ON": 1, "OFF": 0}
    status:
      binary: true
      says: {stat_t: boiler/status, dev_cla: connectivity, pl_on: online, pl_off: offline}
      reads: {online: 1, offline: 0}

Z-Wave JS UI:
  topic: homeassistant/{platform}/Cellar/thing/config
  common:
    state_topic: zwave/Cellar/49/0/Air_temperature
    value_template: "{{ value_json.value }}"
    device: {identifiers: [zwavejs2mqtt_0xab_node7], name: Cellar}
    availability_mode: all
    availability:
      - topic: zwave/Cellar/status
        value_template: "{{'true' if value_json.value else 'false'}}"
        payload_available: "true"
        payload_not_available: "false"
      - {topic: zwave/_CLIENTS/GW/status, value_template: "{{'online' if value_json.value else 'offline'}}"}
      - {topic: zwave/driver/status, payload_available: "true", payload_not_available: "false"}
  shapes:
    sensor:
      says: {name: Cellar_temperature_air, device_class: temperature}
      is: {name: temperature_air, key: value}
      reads: {'{"time": 1, "value": 11.5}': 11.5, '{"time": 1}': null}
      online:
        zwave/Cellar/status: {'{"value": true}': 1, '{"value": false}': 0}
        zwave/_CLIENTS/GW/status: {'{"value": false}': 0}
        zwave/driver/status: {"true": 1, "false": 0}
    scene:
      says: {value_template: "{{ value_json.value | default('') }}"}
      reads: {'{"value": 0}': 0, "{}": null}
    scene with a unit:
      says: {value_template: "{{ value_json.value.value | default('') }}"}
      reads: {'{"value": {"value": 2, "unit": "seconds"}}': 2}
    binary sensor:
      binary: true
      says: {device_class: battery, payload_on: true, payload_off: false}
      reads: {'{"value": true}': 1, '{"value": false}': 0}
    contact announced as moisture:
      binary: true
      says: {state_topic: zwave/Cellar/48/0/Contact, device_class: moisture, payload_on: true, payload_off: false}
      is: {device_class: opening}
      reads: {'{"value": true}': 1}
    alarm sensor announced as a problem:
      binary: true
      says: {unique_id: zwavejs2mqtt_0xab_7-156-0-state-5, device_class: problem, payload_on: true, payload_off: false}
      is: {device_class: moisture}
      reads: {'{"value": true}': 1}
    notification of two states:
      binary: true
      says: {state_topic: zwave/Cellar/113/0/Water_Alarm/Sensor_status, device_class: moisture, payload_on: 2, payload_off: 0}
      reads: {'{"value": 2}': 1, '{"value": 1}': 1, '{"value": 0}': 0, '{"value": 254}': null}
    notification of two states without a class:
      binary: true
      says: {state_topic: zwave/Cellar/notification/endpoint_0/CO_Alarm/Sensor_status, payload_on: 2, payload_off: 0}
      is: {device_class: carbon_monoxide}
      reads: {'{"value": 2}': 1, '{"value": 0}': 0}
    notification of a test:
      binary: true
      says: {state_topic: zwave/Cellar/113/0/Smoke_Alarm/Alarm_status, device_class: problem, payload_on: 3, payload_off: 0}
      is: {is_aside: true, is_alarm: false}
      reads: {'{"value": 3}': 1}
    alarm as a table of states:
      says:
        value_template: >-
          {{ {0: "idle",1: "Smoke detected (location provided)",2: "Smoke detected",3: "Smoke alarm test"}[value_json.value]
          | default(value_json.value) }}
      is: {is_binary: true, device_class: smoke}
      reads: {'{"value": 1}': 1, '{"value": 2}': 1, '{"value": 3}': 0, '{"value": 0}': 0, "{}": null}
    alarm as a table with a default state:
      says:
        value_template: >-
          {{ {0: "idle",2: "Water leak detected",4: "Water level dropped"}[value_json.value] | default('idle') }}
      is: {is_binary: true, device_class: moisture}
      reads: {'{"value": 2}': 1, '{"value": 4}': 0, "{}": null}
    other table of states:
      says:
        value_template: '{{ {0: "idle",7: "Motion",8: "More motion"}[value_json.value] | default(value_json.value) }}'
      is: {is_binary: false}
      reads: {'{"value": 8}': null}
      not_read: text
    sensor with bare payloads:
      says: {value_template: "{{ value }}"}
      reads: {"11.5": 11.5}
    binary sensor with bare payloads:
      binary: true
      says: {value_template: "{{ value == 'true' }}", payload_on: true, payload_off: false}
      reads: {"true": 1, "false": 0}
    alarm with bare payloads:
      binary: true
      says:
        {state_topic: zwave/7/113/0/Water_Alarm/Sensor_status, value_template: "{{ value == 'true' }}", payload_on: 2, payload_off: 0}
      reads: {"2": 1, "0": 0}
    other notification with bare payloads:
      binary: true
      says: {device_class: motion, value_template: "{{ value == 'true' }}", payload_on: 8, payload_off: 0}
      reads: {"8": null}
      not_read: its template never gives either payload

OpenMQTTGateway:
  topic: homeassistant/{platform}/A4C138000001-thing/config
  common:
    stat_t: +/+/BTtoMQTT/A4C138000001
    dev: {ids: [A4C138000001], cns: [[mac, A4C138000001]], name: Plant-000001}
  shapes:
    defined key:
      says: {val_tpl: "{{ value_json.tempc | is_defined }}"}
      is: {topic: +/+/BTtoMQTT/A4C138000001, key: tempc}
      reads: {'{"tempc": 19.5}': 19.5, '{"rssi": -80}': null}
    key that is a word of Jinja's:
      says: {val_tpl: "{{ value_json.for | is_defined }}"}
      reads: {'{"for": 0.02}': 0.02}
    scaled:
      says: {val_tpl: "{{ float(value_json.pa) * 0.01 | is_defined }}"}
      reads: {'{"pa": 101300}': 1013, "{}": null}
    binary key:
      binary: true
      says: {val_tpl: "{{ value_json.open | is_defined }}", pl_on: true, pl_off: false}
      reads: {'{"open": true}': 1, '{"open": false}': 0}
    comparison:
      binary: true
      says: {val_tpl: "{{ value_json.power | is_defined | float > 0 }}", pl_on: "True", pl_off: "False"}
      reads: {'{"power": 3}': 1, '{"power": 0}': 0, "{}": null}
    block:
      binary: true
      says: {val_tpl: "{% if value_json.power > 0.02 -%} on {% else %} off {%- endif %}", pl_on: "on", pl_off: "off"}
      reads: {'{"power": 3}': 1, '{"power": 0.01}': 0}
    block without an else:
      says:
        val_tpl: "{% if value_json.uuid is not defined and value_json.volt is defined -%} {{value_json.volt}} {%- endif %}"
      is: {key: volt}
      reads: {'{"volt": 12.6}': 12.6, '{"volt": 3, "uuid": "a"}': null}
    test of a key that is got:
      binary: true
      says:
        {val_tpl: "{% if value_json.get('unlocked') is true -%}True{%- else -%}False{%- endif %}", pl_on: true, pl_off: false}
      reads: {'{"unlocked": true}': 1, '{"unlocked": false}': 0, "{}": null}
    the gateway's own:
      says: {name: "SYS: Free memory", stat_t: home/OMG/SYStoMQTT, avty_t: home/OMG/LWT, val_tpl: "{{ value_json.freemem }}"}
      is: {is_aside: true}
      reads: {'{"freemem": 90000}': 90000}
      online: {home/OMG/LWT: {offline: 0}}

rtl_433:
  topic: homeassistant/{platform}/Mast-1-77/Mast-1-77-T/config
  common:
    state_topic: rtl_433/host/devices/Mast/1/77/thing
    device: {identifiers: [Mast-1-77], name: Mast-1-77}
  shapes:
    float: {says: {value_template: "{{ value|float }}"}, reads: {"3.25": 3.25}}
    rounded: {says: {value_template: "{{ value|float|round(1) }}"}, reads: {"3.27": 3.3}}
    whole: {says: {value_template: "{{ value|int }}"}, reads: {"3.7": 3}}
    converted: {says: {value_template: "{{ float(value) }}"}, reads: {"3": 3}}
    scaled: {says: {value_template: "{{ float(value|float) * 3.6 }}"}, reads: {"10": 36}}
    scaled and rounded: {says: {value_template: "{{ (float(value|float) * 25.4) | round(2) }}"}, reads: {"0.111": 2.82}}
    battery: {says: {value_template: "{{ float(value) * 99 + 1 }}"}, reads: {"1": 100, "0": 1}}
    rounded battery: {says: {value_template: "{{ ((float(value) * 99)|round(0)) + 1 }}"}, reads: {"0.4": 41}}
    battery in JSON:
      says: {value_template: "{{ float(value_json.battery_ok) * 99 + 1 }}"}
      reads: {'{"battery_ok": 1}': 100, "{}": null}
    water:
      binary: true
      says: {device_class: moisture, force_update: "true", payload_on: "1", payload_off: "0"}
      is: {is_alarm: true}
      reads: {"1": 1, "0": 0}
    contact announced as safety:
      binary: true
      says: {state_topic: rtl_433/host/devices/Door/9/contact_open, device_class: safety, payload_on: "1", payload_off: "0"}
      is: {device_class: opening, is_alarm: false}
      reads: {"1": 1}
    time:
      says: {device_class: timestamp}
      reads: {"2026-01-02 03:04:05": null}
      not_read: text

Tasmota with SetOption19:
  topic: homeassistant/{platform}/0A1B2C_thing/config
  common: {stat_t: tele/pump/SENSOR, avty_t: tele/pump/LWT, pl_avail: Online, pl_not_avail: Offline, dev: {ids: [0A1B2C]}}
  shapes:
    brackets and a dot:
      says: {val_tpl: "{{value_json['SI7021-14'].Temperature}}"}
      is: {key: SI7021-14.Temperature, device_name: ""}
      reads: {'{"SI7021-14": {"Temperature": 20}}': 20, '{"SI7021-14": {"Temperature": null}}': null}
      online: {tele/pump/LWT: {Online: 1, Offline: 0}}
    total announced as power:
      says: {val_tpl: "{{value_json['ENERGY']['Total']}}", dev_cla: power, unit_of_meas: KWh}
      is: {device_class: energy, unit: kWh}
      reads: {'{"ENERGY": {"Total": 7.5}}': 7.5}
    status:
      says: {val_tpl: "{{value_json['RSSI']}}", unit_of_meas: "%"}
      is: {is_aside: true}
      reads: {'{"RSSI": 70}': 70}
    switch:
      binary: true
      says: {val_tpl: "{{value_json.STATE}}", pl_on: "ON", pl_off: "OFF"}
      reads: {'{"STATE": "ON"}': 1, '{"STATE": "OFF"}': 0}
    motion that never says off:
      binary: true
      says: {val_tpl: "{{value_json.STATE}}", pl_on: AUTO, off_dly: 1}
      reads: {'{"STATE": "AUTO"}': 1}

# Here `says` is the sample of sensors, and `config` is what differs in the other message.
Tasmota:
  config:
    {dn: Pump, fn: [Tasmota, null], hn: pump-1234, mac: A0B1C20A1B2C, t: pump, ft: "%prefix%/%topic%/", tp: [cmnd, stat, tele],
     onln: Online, ofln: Offline, state: ["OFF", "ON", TOGGLE, HOLD], swc: [-1, -1], swn: [null, null], ver: 1}
  common: {Time: "2026-01-02T03:04:05"}
  shapes:
    sensor:
      says: {DS18B20: {Id: 01144A0CB2AA, Temperature: null}, TempUnit: F}
      is: {device: A0B1C20A1B2C, device_name: Pump, topic: tele/pump/SENSOR, key: DS18B20.Temperature, unit: °F}
      reads: {'{"DS18B20": {"Temperature": 40.1}}': 40.1}
      online: {tele/pump/LWT: {Online: 1, Offline: 0}}
    pressure:
      says: {BMP280: {Pressure: 750}, PressureUnit: mmHg}
      is: {device_class: pressure, unit: mmHg}
      reads: {'{"BMP280": {"Pressure": 751}}': 751}
    meter:
      says: {ENERGY: {TotalStartTime: "2026-01-01T00:00:00", Total: 1}}
      is: {name: Total, device_class: energy, state_class: total_increasing, unit: kWh, is_aside: false}
      reads: {'{"ENERGY": {"Total": 2}}': 2}
    part of a meter:
      says: {ENERGY: {Today: 1}}
      is: {is_aside: true}
      reads: {'{"ENERGY": {"Today": 2}}': 2}
    list of phases:
      says: {ENERGY: {Power: [5]}}
      is: {name: Power 1, key: ENERGY.Power.0, unit: W}
      reads: {'{"ENERGY": {"Power": [6, 7]}}': 6, '{"ENERGY": {"Power": 8}}': 8}
    nested:
      says: {TX23: {Speed: {Act: 1}}, SpeedUnit: km/h}
      is: {device_class: wind_speed, unit: km/h}
      reads: {'{"TX23": {"Speed": {"Act": 14.8}}}': 14.8}
    counter:
      says: {COUNTER: {C1: 0}}
      is: {state_class: total_increasing}
      reads: {'{"COUNTER": {"C1": 4}}': 4}
    another full topic, and no name:
      config: {dn: Tasmota, ft: "%hostname%/%id%/%topic%/%prefix%"}
      says: {INA219: {Voltage: 4}}
      is: {device_name: pump, topic: pump-1234/0A1B2C/pump/tele/SENSOR}
      reads: {'{"INA219": {"Voltage": 4.5}}': 4.5}
    in deep sleep:
      config: {dslp: 1}
      says: {AM2301: {Humidity: 50}}
      is: {availability: []}
      reads: {'{"AM2301": {"Humidity": 51}}': 51}
    switch in telemetry:
      says: {Switch1: "OFF"}
      is: {is_binary: true, topic: tele/pump/SENSOR}
      reads: {'{"Switch1": "ON"}': 1, '{"Switch1": "OFF"}': 0}
    switch that tells each change:
      config: {swc: [-1, 1], swn: [null, Leak]}
      says: {Leak: "OFF"}
      is: {is_binary: true, key: Leak, topic: tele/pump/SENSOR}
      reads: {'{"Leak": "ON"}': 1, '{"POWER": "ON"}': null}
