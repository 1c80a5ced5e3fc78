import {
  clearing,
  fields,
  holding,
  inputPairs,
  MODULE,
  pulseFields,
  resetByCode,
  resetCounts,
  restart,
  wayjunModel,
} from './wayjun.js';

const { encoders, counters } = inputPairs(10);
const pulses = pulseFields(50_000);
const CLEAR = 206;

export const WJ168 = wayjunModel({
  name: 'WJ168',
  description: '10 encoders or 20 counters, chosen pair by pair',
  link: 'serial',
  replyWithin: 100,
  codes: [0x0168],
  factoryReset: 208,
  points: [
    fields.mode(encoders, 0),
    pulses.position(encoders, 10),
    fields.signedSpeed(encoders, 40),
    pulses.signedFrequency(encoders, 50),
    fields.pulsesPerRev(encoders, 70),
    resetByCode(encoders, CLEAR, 10),
    fields.level(counters, 32),
    pulses.count(counters, 80),
    fields.signedSpeed(counters, 140),
    pulses.frequency(counters, 160),
    fields.pulsesPerRev(counters, 220),
    fields.filter(counters, 240),
    fields.fallingEdge(counters, 0),
    resetByCode(counters, CLEAR, 30),
    fields.address(MODULE, 200),
    fields.baudRate(MODULE, 201),
    fields.parity(MODULE, 202),
    fields.autoSave(MODULE, 204),
    fields.inputPullUp(MODULE, 205),
    resetCounts(clearing(encoders, CLEAR, [20]), clearing(counters, CLEAR, [50])),
    restart(209, 0xf0f0),
  ],
  // Whole-hertz copies of the frequencies.
  spare: [holding(30, 10), holding(120, 20)],
});
