gateway:
  id: line1 # the default would be the container's random host name

buses:
  rs485: { type: serial, path: /dev/rs485, baudRate: 9600 }

devices:
  winder: { model: WJ168, bus: rs485, address: 1 }

mqtt:
  local: { url: 'mqtt://mosquitto:1883' }

opcua:
  host: 0.0.0.0
  advertise: { host: gateway.example } # the name by which clients reach the Docker host

# Every address of the container; compose.yaml decides who can reach it.
http: { host: 0.0.0.0, port: 9464 }
