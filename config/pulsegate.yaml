# yaml-language-server: $schema=pulsegate.schema.json
#
# A first configuration: one module as it leaves the factory, published to a broker on this machine.
#   pulsegate check --config pulsegate.yaml
#   pulsegate run --config pulsegate.yaml
# full.yaml shows what else there is.

buses:
  rs485:
    type: serial
    path: /dev/ttyUSB0 # a name under /dev/serial/by-id/ survives replugging
    baudRate: 9600

devices:
  counter: # its id, used in topics and OPC UA nodes
    model: WJ63 # or WJ168, WJ157
    bus: rs485
    address: 1

mqtt:
  local:
    url: mqtt://127.0.0.1:1883

# The status page, at http://127.0.0.1:9464
http: {}
