# The config under which the folder format-1 was stored. Neither may ever change.
detector: {window: 10, alpha: 3}
streams:
  pump: {topic: pump}
  rooms: {topic: rooms/+}
  boiler: {topic: boiler, detector: {rule: paper, psi: 4}}
