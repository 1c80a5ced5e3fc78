import { z } from 'zod';
import { listed } from '../problems.js';
import type { ConfigNode } from '../yaml/config-file.js';
import type { DraftOf } from './draft.js';
import { adviceOnKey, mapExample, reportIndentedSection, reportMissingId } from './key-advice.js';
import { choice } from './scalars.js';

// Zod's own parse is all or nothing, and its records lose `__proto__` and the order of numeric keys. So sections are
// walked here and zod parses each value: what is right can still be cross-checked while something else is wrong.

const VARIABLE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?/g;

const TAG_MAPS = ['poll', 'deadband', 'settings'];

function substitute(text: string, node: ConfigNode): string | undefined {
  const { env } = node.file.context;
  let failed = false;
  const result = text.replace(VARIABLE, (match, name: string | undefined, fallback: string | undefined) => {
    if (match === '$${') return '${';
    const value = name !== undefined && Object.hasOwn(env, name) ? env[name] : undefined;
    const chosen = value || (fallback ?? value);
    if (chosen !== undefined && (chosen !== '' || match !== text)) return chosen;
    failed = true;
    // Amid other text, a name that is not in capitals may well be a piece of a password.
    if (name === undefined || (match !== text && /[a-z]/.test(name))) {
      node.report('has a ${ that names no environment variable that is set; write $${ for the characters themselves');
    } else {
      node.report(`the environment variable ${name} is ${value === undefined ? 'not set' : 'empty'}`);
    }
    return '';
  });
  return failed ? undefined : result;
}

function parse(schema: z.ZodType, text: string, report: (message: string) => void): unknown {
  const { data, error } = schema.safeParse(text);
  error?.issues.forEach(({ message }) => report(message));
  return data;
}

function readValue(schema: z.ZodType, node: ConfigNode): unknown {
  const { value } = node;
  if (value === undefined) return undefined;
  if (value === null)
    return node.report('has no value; give one (in quotes if it starts with # or &) or remove the key');
  const [inner] = node.keys();
  if (inner !== undefined && TAG_MAPS.includes(node.parentName)) {
    return node.report(`a tag's name is one key, with a dot; write ${node.name}.${inner}: …`);
  }
  if (typeof value !== 'string') return node.report('takes a single value; if it has brackets, put it in quotes');
  const text = substitute(value, node);
  return text === undefined ? undefined : parse(schema, text, (message) => node.report(message));
}

function isSection(node: ConfigNode, example: string): boolean {
  if (!node.present || node.value === null || node.value instanceof Map) return true;
  if (Array.isArray(node.value)) node.report(`takes ${example}, not a list; remove the dashes or square brackets`);
  else if (node.value !== undefined) node.report(`takes ${example}, not a single value`);
  return false;
}

/** `parsed` holds the values that have been read already. */
function readSection(
  { shape, def }: z.ZodObject<Record<string, z.ZodType>>,
  node: ConfigNode,
  parsed: Record<string, unknown> = {},
): unknown {
  const known = Object.keys(shape);
  if (node.parentName === '' && typeof node.value === 'string' && /^(true|false|on|off|yes|no)$/i.test(node.value)) {
    return node.report(`is not a switch; write "${node.name}: {}" to use it with its defaults, or remove the key`);
  }
  if (!isSection(node, `keys such as ${listed(known.slice(0, 2), 'and')}`)) return undefined;
  const misspelt = new Set<string>();
  for (const key of node.keys()) {
    if (Object.hasOwn(shape, key) || (!(def.catchall instanceof z.ZodNever) && key.startsWith('x-'))) continue;
    const { message, meant } = adviceOnKey(key, known, node);
    if (meant) misspelt.add(meant);
    node.get(key).reportKey(message);
  }
  const values = Object.entries(shape)
    .filter(([key]) => !misspelt.has(key))
    .map(([key, schema]) => [key, parsed[key] ?? readAny(schema, node.get(key))]);
  return Object.fromEntries(values.filter(([, value]) => value !== undefined));
}

/** The keys of a section, or of all its variants. */
function keysOf(schema: unknown): string[] {
  if (schema instanceof z.ZodUnion) return schema.options.flatMap(keysOf);
  return schema instanceof z.ZodObject ? Object.keys(schema.shape) : [];
}

function readMap({ keyType, valueType }: z.ZodRecord<z.ZodString, z.ZodType>, node: ConfigNode): unknown {
  if (!isSection(node, mapExample(node)) || reportMissingId(node, keysOf(valueType))) return undefined;
  return new Map(
    node.keys().map((key) => {
      const entry = node.get(key);
      parse(keyType, key, (message) => entry.reportKey(message));
      return [key, reportIndentedSection(entry) ? undefined : readAny(valueType, entry)];
    }),
  );
}

function readList(list: z.ZodArray<z.ZodType>, node: ConfigNode): unknown {
  const { problems } = node.file.context;
  const known = problems.length;
  const values = node.elements().map((each) => readShape(list.element, each));
  if (values.length === 0 && list.meta()?.minItems !== 0) return node.report('is empty; list at least one');
  return values.includes(undefined) || problems.length > known ? undefined : values;
}

/** The one section with variants is a bus, and people name its type by the wire or the protocol. */
const BUS_TYPE_ADVICE = [
  [/^(modbus.?)?rtu$|^rs.?(485|232)$|^usb$/i, 'for an RS-485 or RS-232 port, use serial'],
  [/^modbus.?tcp$|^wifi$|^ethernet$/i, 'for Modbus TCP, use tcp'],
] as const;

function readVariant({ options, def }: z.ZodDiscriminatedUnion<z.ZodObject[]>, node: ConfigNode): unknown {
  const key = def.discriminator;
  if (!isSection(node, `keys such as ${key}`)) return undefined;
  const names = options.map(({ shape }) => (shape[key] as z.ZodLiteral<string>).value);
  if (!node.get(key).present)
    return node.file.wellFormed ? node.get(key).report(`is missing; use ${listed(names)}`) : undefined;
  const name = readValue(choice(names, {}, BUS_TYPE_ADVICE), node.get(key));
  const option = options.find((_, index) => names[index] === name);
  return option && readSection(option, node, { [key]: name });
}

function readAny(schema: z.ZodType, node: ConfigNode): unknown {
  if (schema instanceof z.ZodOptional) return node.present ? readShape(schema.unwrap() as z.ZodType, node) : undefined;
  if (schema instanceof z.ZodPrefault) {
    const inner = schema.unwrap() as z.ZodType;
    const isValue = !(inner instanceof z.ZodObject || inner instanceof z.ZodRecord);
    return isValue && !node.present ? schema.parse(undefined) : readShape(inner, node);
  }
  if (node.present && !(node.value === null && schema instanceof z.ZodRecord)) return readShape(schema, node);
  const purpose = schema.description?.replace(/^./, (first) => first.toLowerCase()).replace(/\.$/, '');
  return node.file.wellFormed ? node.report(`is ${node.present ? 'empty' : 'missing'}; give ${purpose}`) : undefined;
}

function readShape(schema: z.ZodType, node: ConfigNode): unknown {
  if (schema instanceof z.ZodObject) return readSection(schema, node);
  if (schema instanceof z.ZodRecord) return readMap(schema as Parameters<typeof readMap>[0], node);
  if (schema instanceof z.ZodArray) return readList(schema as Parameters<typeof readList>[0], node);
  if (schema instanceof z.ZodDiscriminatedUnion) return readVariant(schema as Parameters<typeof readVariant>[0], node);
  if (schema instanceof z.ZodUnion) {
    // The only other union is a value or a section, in that order.
    return readShape(schema.options[typeof node.value === 'string' ? 0 : 1] as z.ZodType, node);
  }
  return readValue(schema, node);
}

/** Reads what it can of `node`, and reports the rest. */
export function read<Schema extends z.ZodType>(schema: Schema, node: ConfigNode): DraftOf<Schema> | undefined {
  return readShape(schema, node) as DraftOf<Schema> | undefined;
}
