// The simulated modules, in a process of their own.
import { Line, serveSerial, serveTcp } from '../dist/simulator/index.js';
import { now, offer } from './stage.js';

const toShared = (time) => time + now() - performance.now();
const readsCounts = ({ functionCode, address, quantity }) =>
  functionCode === 3 && address <= 10 && address + quantity >= 12;
const encodersOf = (module) => module.inputs.filter(({ isEncoder }) => isEncoder);

const lines = [];
let log;
/** For each line, its first and last read and how many came after the first. */
let spans;

function resetLog() {
  log = { since: now(), reads: 0, exchanges: [], replies: [], longestWait: 0 };
  spans = new Map();
  for (const line of lines) line.resetStats();
}

function noteRead(line, at) {
  log.reads++;
  const span = spans.get(line);
  log.longestWait = Math.max(log.longestWait, at - (span?.last ?? log.since));
  if (!span) return spans.set(line, { first: at, last: at, periods: 0 });
  span.last = at;
  span.periods++;
}

/** Before each read every encoder gains exactly one count and a new speed, so 30 values change and a gap shows. */
function drive(line, name) {
  lines.push(line);
  let turn = 0;
  line.on('request', (request) => {
    if (!request.device || !readsCounts(request)) return;
    turn++;
    encodersOf(request.device).forEach((input, index) => {
      input.frequency = 100 * (1 + index) + 17.25 * (turn % 50);
      request.device.set(`${input.channel}.count`, request.unit * 1_000_000 + turn);
    });
  });
  function noteReply({ request, faults, at }) {
    if (lines.length === 1)
      log.exchanges.push({ start: toShared(request.at), end: toShared(at), isWrite: request.isWrite });
    if (!readsCounts(request) || faults.length > 0) return;
    noteRead(line, toShared(request.at));
    log.replies.push([name ?? `m${request.unit}`, request.device.get('enc0.count'), toShared(at)]);
  }
  // The event comes before the reply is sent, and the notes would make that 0.05 ms late.
  line.on('reply', (reply) => queueMicrotask(() => noteReply(reply)));
}

/** Its clock stands still, so that the counts move only as `drive` moves them. */
const plug = (line, address) => line.plug('WJ168', { address, clock: () => 0 });

offer({
  async serial({ path, baudRate }) {
    const line = new Line({ baudRate, turnaround: 5, precise: true });
    for (const address of [1, 2, 3, 4]) plug(line, address);
    drive(line);
    resetLog();
    await serveSerial(line, { path });
  },

  /** With `scattered`, each reply takes a time of its own, from 5 ms to the 100 ms that the manuals allow. */
  async network({ count, modules = 1, scattered }) {
    let requests = 0;
    const ports = [];
    for (let index = 0; index < count; index++) {
      const line = new Line({ framing: 'mbap' });
      for (let address = 1; address <= modules; address++) plug(line, address);
      drive(line, `m${index}`);
      if (scattered) line.on('request', () => (line.turnaround = 5 + ((requests += 37) % 96)));
      ports.push((await serveTcp(line)).port);
    }
    resetLog();
    return ports;
  },

  power({ line = 0, index, on }) {
    lines[line].devices[index][on ? 'powerOn' : 'powerOff']();
  },

  late({ delay, times }) {
    lines[0].inject({ type: 'late', delay }, { times, when: readsCounts });
  },

  /** Strikes this share of the requests on every line, with the faults in turn. */
  trouble({ share, faults }) {
    let requests = 0;
    const every = Math.round(1 / share);
    for (const line of lines)
      line.decideFault = () => (++requests % every ? undefined : faults[(requests / every) % faults.length]);
  },

  /** What has happened since the last call. */
  take() {
    const shortestSilence = Math.min(...lines.map(({ stats }) => stats.shortestSilence));
    // Reads come in bursts, so a count over the whole time would depend on where in the second that ends.
    const rate = [...spans.values()].reduce(
      (sum, { first, last, periods }) => sum + (1000 * periods) / (last - first),
      0,
    );
    for (const line of lines) log.longestWait = Math.max(log.longestWait, now() - (spans.get(line)?.last ?? log.since));
    const taken = { ...log, rate, seconds: (now() - log.since) / 1000, shortestSilence };
    resetLog();
    return taken;
  },
});
