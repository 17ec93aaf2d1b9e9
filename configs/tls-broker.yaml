# yaml-language-server: $schema=../schemas/config.schema.json
# A broker that is reached over TLS, with a login. docs/outages.md has more on both.
#   sensors/pump {"current": 1.32, "pressure": 2.10}
# After editing: icid-agent check -c tls-broker.yaml

name: shed                  # alerts go to icid/shed/pump/alert

mqtt:
  host: broker.example.org  # a name that is in the broker's certificate
  port: 8883
  username: shed
  password: 'change me'     # or password_file, password_env or password_credential
  tls:
    enabled: true           # enough for a certificate from a public authority
    # ca: ca.pem            # your own authority; paths start at this file's folder
    # cert: shed.pem        # if the broker asks for a client certificate
    # key: shed.key

# notify: ['ntfys://ntfy.sh/a-name-that-nobody-can-guess']   # alerts on a phone; see docs/phone.md

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  pump:
    topic: sensors/pump
