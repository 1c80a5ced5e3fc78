import { z } from 'zod';
import { busesSchema } from './sections/buses.js';
import { computedSchema } from './sections/computed.js';
import { devicesSchema } from './sections/devices.js';
import { historySchema } from './sections/history.js';
import { modbusServerSchema } from './sections/modbus-server.js';
import { modelsSchema } from './sections/models/model-schema.js';
import { mqttSchema } from './sections/mqtt/mqtt-schema.js';
import { gatewaySchema, overridable } from './sections/overridable.js';
import { httpSchema, opcuaSchema } from './sections/servers.js';

/** The top level is not strict, so that keys that start with `x-` can hold YAML anchors. */
export const configSchema = z.object({
  buses: busesSchema,
  devices: devicesSchema,
  models: modelsSchema,
  computed: computedSchema,
  history: historySchema.optional().describe('Period totals and trends, recorded only if this key is here.'),
  gateway: gatewaySchema.optional().describe('The gateway as a whole.'),
  log: z.strictObject(overridable('log')).optional().describe('Logging.'),
  mqtt: mqttSchema,
  opcua: opcuaSchema.optional().describe('The OPC UA server, which starts only if this key is here.'),
  modbusServer: modbusServerSchema
    .optional()
    .describe('A Modbus TCP server for PLCs, which starts only if this key is here.'),
  http: httpSchema.optional().describe('The status page, metrics and health checks, served only if this key is here.'),
  $schema: z.string().optional().describe('Where an editor finds the JSON Schema.'),
});

/** What config/pulsegate.schema.json holds. Draft 7 is the one that every editor knows. */
export function jsonSchema(): object {
  const generated = z.toJSONSchema(configSchema, {
    target: 'draft-7',
    io: 'input',
    override({ jsonSchema: each, path }) {
      // A bare `opcua:` is null to an editor.
      if (each.type === 'object' && !each.required && path.length > 0)
        Object.assign(each, { type: ['object', 'null'] });
      if (each.type === 'array') each.minItems ??= 1;
    },
  });
  return {
    title: 'Pulsegate configuration',
    ...generated,
    patternProperties: { '^x-': {} },
    additionalProperties: false,
  };
}
