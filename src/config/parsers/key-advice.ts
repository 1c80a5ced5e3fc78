import { closest, listed, plain } from '../problems.js';
import type { ConfigNode } from '../yaml/config-file.js';

// Says why a key is wrong: it has another name in other programs, belongs elsewhere, or is misspelt.

/** By key, its names in manuals and other programs, in lower case and without - or _. */
const OTHER_NAMES = Object.entries({
  address:
    /^(modbus)?(slave|unit|station|node|device|server)?(id|addr|address|no|number)$|^(slave|unit|station|register)$/,
  model: /^(type|devicetype|driver)$/,
  interval: /^(poll|polling|scan|update|read)?(interval|rate|period|time)(ms)?$|^cycle$/,
  path: /^(serial|com)?port$|^(device|dev|tty|com)$/,
  baudRate: /^(speed|bps|bitrate)$/,
  host: /^(ip|ipaddress|address|hostname|server|listen)$/,
  url: /^(broker|brokerurl|host|hostname|server|uri|address|endpoint)$/,
  prefix: /^(base|root)?topic(prefix)?$/,
  scale: /^(factor|multiplier|gain|scaling|ratio|pulsevalue)$/,
  name: /^(label|alias|tag)$/,
  description: /^(comment|note|text)$/,
  filter: /^debounce$/,
  pulsesPerRev: /^ppr$/,
  byteOrder: /^(wordorder|endian|endianness|swap)$/,
  channels: /^(inputs|outputs|counters|tags)$/,
  buses: /^(serial|modbus|lines|connections)$/,
  devices: /^(modules|slaves)$/,
  mqtt: /^brokers?$/,
  http: /^(web|metrics|prometheus)$/,
});

/** Keys in the wrong section. The section is recognised by one of the keys that it does have. */
const MISPLACED: readonly (readonly [sibling: string, key: RegExp, advice: string])[] = [
  [
    'bus',
    /^(baud|baudrate|parity|stopbits|path|port|host|ip|timeout|echo)$/,
    "belongs to the device's bus, under buses",
  ],
  ['bus', /^(scale|rateper|(di|do|enc|a|b)\d)$/, 'belongs under channels, as in channels: { di0: { scale: 0.01 } }'],
  ['bus', /^(module\.)?(autosave|inputpullup)$/, 'belongs under settings, as in settings: { module.autoSave: true }'],
  ['bus', /^(\w+\.)?(mode|filter|pulsesperrev)$/, 'belongs under settings, as in settings: { enc0.mode: 1 }'],
  ['ratePer', /^mode$/, 'belongs to the input pair; give the device settings: { enc0.mode: 1 } for a0 and b0'],
  [
    'ratePer',
    /^(interval|poll|deadband)$/,
    "belongs to the device, as in poll: { 'di0.*': 5s } or deadband: { di0.rate: 2% }",
  ],
  ['ratePer', /^(enabled?|disabled?|off)$/, 'is not needed; to switch a channel off, write di0: off'],
  ['baudRate', /^(databits|bytesize)$/, 'is not needed, because Modbus RTU always has 8 data bits; remove it'],
  [
    'echo',
    /^(slave|unit)(id)?$|^(model|interval|protocol)$/,
    'belongs to each device, under devices; a slave or unit id is address there',
  ],
  ['devices', /^homeassistant$/, 'belongs to a destination, as in mqtt: { home: { url: …, homeAssistant: true } }'],
  ['devices', /^tagmetrics$/, "belongs under http, as in http: { tagMetrics: ['*.total'] }"],
  ['whenBad', /^(slave|unit)(id)?$/, 'is not needed, because the server answers every unit id; remove it'],
  ['clientId', /^port$/, 'belongs in the url, as in mqtt://broker.example:1883'],
];

/** `meant` is the known key that was probably meant, which then need not be reported as missing too. */
export function adviceOnKey(
  key: string,
  known: readonly string[],
  section: ConfigNode,
): { message: string; meant?: string } {
  const unused = known.filter((each) => !section.get(each).present);
  const typed = plain(key.slice(0, 100));
  const misplaced = MISPLACED.find(([sibling, pattern]) => known.includes(sibling) && pattern.test(typed));
  if (misplaced) return { message: misplaced[2] };
  const [synonym] = OTHER_NAMES.find(([name, others]) => known.includes(name) && others.test(typed)) ?? [];
  const meant = unused.find((each) => plain(each) === typed) ?? synonym ?? closest(key, unused);
  if (meant) {
    const advice = `unknown key; did you mean ${meant}?`;
    return unused.includes(meant)
      ? { message: advice, meant }
      : { message: `unknown key; it means ${meant}, which is given already` };
  }
  if (section === section.file.root && section.get(key).get('model').present) {
    return { message: 'looks like a device; indent it under devices' };
  }
  return { message: `unknown key; the keys here are ${listed(known, 'and')}` };
}

/** By a map's key, what its entries are and how one is written. */
const MAPS: ReadonlyMap<string, { readonly noun?: string; readonly example: string }> = new Map([
  ['mqtt', { noun: 'destination', example: "local: { url: 'mqtt://127.0.0.1' }" }],
  ['buses', { noun: 'bus', example: 'rs485: { type: serial, path: /dev/ttyUSB0 }' }],
  ['devices', { noun: 'device', example: 'packer: { model: WJ63, bus: rs485 }' }],
  ['channels', { noun: 'channel', example: 'di0: { name: water }' }],
  ['users', { noun: 'user', example: 'hmi: { passwordFile: secrets/hmi }' }],
  ['poll', { example: "'*.count': 250ms" }],
  ['deadband', { example: "'*.frequency': 0.5" }],
  ['settings', { example: 'module.autoSave: true' }],
]);

export function mapExample({ name }: ConfigNode): string {
  const example = MAPS.get(name)?.example;
  return example === undefined ? 'entries written as "name: …"' : `entries written as in ${name}: { ${example} }`;
}

/** Reports a map whose entry has its keys directly under the map, as in `mqtt: { url: … }`. */
export function reportMissingId(map: ConfigNode, entryKeys: readonly string[]): boolean {
  const { noun, example } = MAPS.get(map.name) ?? {};
  if (noun === undefined) return false;
  const isEntryKey = (key: string) =>
    entryKeys.includes(key) ||
    OTHER_NAMES.some(([name, others]) => entryKeys.includes(name) && others.test(plain(key)));
  const key = map.keys().find((each) => typeof map.get(each).value === 'string' && isEntryKey(each));
  if (key === undefined) return false;
  const owner = map
    .keys()
    .slice(0, map.keys().indexOf(key))
    .findLast((each) => typeof map.get(each).value !== 'string' && !entryKeys.includes(each));
  const message =
    owner === undefined
      ? `the ${noun}'s name is missing; put its keys under one, as in ${map.name}: { ${example} }`
      : `stands beside the ${noun} ${owner}, not under it; indent it further`;
  map.get(key).reportKey(message);
  return true;
}

/** Reports a top-level section that is indented, and so reads as one more bus or device. */
export function reportIndentedSection(entry: ConfigNode): boolean {
  const ownKey = { buses: 'type', devices: 'model' }[entry.parentName];
  const isSection = /^(devices|models|gateway|log|mqtt|opcua|http|history|computed|modbusServer)$/.test(entry.name);
  if (!isSection || typeof ownKey !== 'string' || entry.get(ownKey).present || entry.get('bus').present) return false;
  entry.reportKey('belongs at the top level; remove the spaces before it');
  return true;
}
