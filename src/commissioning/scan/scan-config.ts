import { resolve } from 'node:path';
import { stringify } from 'yaml';
import { describeIdentity } from '../identify.js';
import { describeLine } from '../configure/line-settings.js';
import { changesAtRestart, type Finding } from './probe.js';

/** A module's address and line settings after its next restart, which are the ones that the configuration needs. */
function placeOf({ bus, address, stored }: Finding) {
  if (bus.type !== 'serial') return { address: stored?.address ?? address, line: {} };
  const { baudRate, parity } = stored ?? bus;
  return { address: stored?.address ?? address, line: { baudRate, parity } };
}

const lineKey = (finding: Finding) => JSON.stringify(placeOf(finding).line);

function busEntry(finding: Finding): object {
  const { bus } = finding;
  const path = bus.type === 'serial' && bus.path.includes('/') && { path: resolve(bus.path) };
  const [timeout, connectDelay] = [bus.timeout, bus.connectDelay].map((ms) => ms && `${ms}ms`);
  return { ...bus, id: undefined, ...path, ...placeOf(finding).line, timeout, connectDelay };
}

/** A configuration for the modules found, or nothing if there are none. Comments say what it leaves out. */
export function configurationFor(findings: readonly Finding[]): string | undefined {
  const usable = findings.filter((finding) => finding.model && placeOf(finding).address > 0);
  const modulesOnLine = (finding: Finding) => usable.filter((each) => lineKey(each) === lineKey(finding)).length;
  // A port has one baud rate and parity, so the settings that most modules share are chosen.
  const [reference] = usable.toSorted((a, b) => modulesOnLine(b) - modulesOnLine(a));
  if (!reference) return undefined;

  const bus = reference.bus.type === 'serial' ? 'rs485' : 'network';
  const devices = new Map<number, [id: string, entry: object]>();
  const notes: string[] = [];
  for (const finding of findings) {
    const { model, protocol, modes = {}, init, garbled } = finding;
    const { address, line } = placeOf(finding);
    const place = describeLine({ address, ...line });
    if (!model) {
      notes.push(
        `Left out: ${garbled ? 'garbled replies' : `an unknown device (${describeIdentity(finding)})`} at ${place}.`,
      );
    } else if (address === 0 || devices.has(address) || lineKey(finding) !== lineKey(reference)) {
      notes.push(`Left out: a ${model.name} at ${place}. Move it with pulsegate configure.`);
    } else {
      const id = `${model.name.toLowerCase()}-${address}`;
      const wanted = { ...modes, ...(model.shipsWithoutAutoSave && { 'module.autoSave': true }) };
      const settings = Object.keys(wanted).length > 0 ? wanted : undefined;
      const entry = {
        model: model.name,
        bus,
        address,
        protocol: protocol === 'modbus' ? undefined : protocol,
        settings,
      };
      devices.set(address, [id, entry]);
      if (changesAtRestart(finding)) notes.push(`${id} answers here after a power cycle${init ? ' out of INIT' : ''}.`);
    }
  }
  const comments = ['Made by pulsegate scan. Rename the devices, and add mqtt, opcua or http.', ...notes];
  const document = { buses: { [bus]: busEntry(reference) }, devices: Object.fromEntries(devices.values()) };
  return `${comments.map((comment) => `# ${comment}\n`).join('')}${stringify(document)}`;
}
