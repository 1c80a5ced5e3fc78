// Some histories give the same readings as others with another true total. This file finds those from the counts alone.

/** A move is plausible up to this many counts beyond the input's rate, or ten times as many if it never moved. */
const PLAUSIBLE_COUNTS = 10_000;
/** A module that saves its counts may come back this share of a count behind, or this time. */
const SAVED_SHARE = 1 / 20;
const SAVED_SECONDS = 60;
/** A count this high that stands still shows that the module is the same one, and did not restart. */
const MIN_WITNESS_COUNTS = 50;
const MAX_FALSE_READINGS = 3;
/** The readings before a total starts show no rate. */
const MAX_FIRST_READINGS = 12;
/** Two polls, each with its three re-reads. */
const MAX_RECENT_REPLIES = 9;

/** What one channel's counts allow. */
class Channel {
  /** The lowest and the highest error that a gateway makes if it is right about a look-alike. */
  low = 0;
  high = 0;
  #last;
  #recent = [];
  /** The last reading of the input's own module. */
  #own;
  #seen;
  #source;
  #hasMoved = false;
  /** A loss of power between two polls looks like the end of a batch. */
  #wasSeenToFall = false;
  /** The highest rate of any module that has answered. */
  #highestRate = 0;
  #shownRate = 0;
  /** The rates of the last steps, which count as shown once further readings stand behind them. */
  #unconfirmedRates = [];
  #passesForOwn = false;
  #readingsSinceSwap = Infinity;
  #readings = 0;
  #dip;

  constructor(input) {
    this.input = input;
  }

  /** The gain in each story that leads from the last count to that of `source`, or undefined where it does not fit. */
  stepTo(source, { seconds, knownSeconds, rebooted, watched, autoSave }) {
    const { net, span, batch, perUnit, topRate = Infinity, highestRate } = this.input;
    const { count } = source;
    const last = this.#last ?? count;
    const move = net ? (count - last) | 0 : count - last + (count < last ? span : 0);
    const distance = Math.abs(move);
    // A float meter's limits are in its unit, and shrink to a tenth while it stands low.
    const grain = perUnit > 1 ? Math.min(perUnit, Math.max(perUnit / 10, last / PLAUSIBLE_COUNTS)) : 1;
    const floor = grain * PLAUSIBLE_COUNTS;
    const reach = rebooted ? Infinity : 1.02 * topRate * (seconds + 1);
    const rate = (this.#highestRate = Math.max(this.#highestRate, highestRate, source.highestRate));
    // Whole pulses make a slow input seem faster at times.
    const measuredRate = rate + Math.min(rate, 1);
    const plausible = Math.min(reach, floor * (this.#hasMoved ? 1 : 10) + 4 * measuredRate * seconds);
    const savedBehind = Math.max(last * SAVED_SHARE, autoSave ? Math.min(last / 4, rate * SAVED_SECONDS) : 0);
    const isSaved = autoSave !== false && !watched && count < last && last - count <= savedBehind;
    return {
      source,
      move,
      // Any move within the top rate is promised to be believed while the gateway watches.
      goesOn: distance <= (watched && reach < Infinity ? reach : plausible) ? move : undefined,
      fromZero: Math.abs(count) <= plausible ? count : undefined,
      saved: isSaved && !net ? 0 : undefined,
      isBatch: batch !== undefined || this.#wasSeenToFall,
      // The last readings may still have waited to be confirmed.
      isFar: distance + Math.abs(last - (this.#recent[0] ?? last)) > floor + 2.5 * this.#shownRate * knownSeconds,
      mayHaveTurned: 2 * highestRate * seconds + distance >= span,
      hasHardlyMoved:
        (source !== this.#source || this.input.replaced) && Math.abs(count - last) < Math.abs(last) / 1000,
      // An axis ends every stroke on the same count, also after a restart.
      stands: !net && move === 0 && Math.abs(count) >= MIN_WITNESS_COUNTS,
    };
  }

  /** Takes a step, with its gain in each story that fits the whole module. */
  take(source, gains, { seconds, watched }) {
    const { input } = this;
    const { count } = source;
    const gained = input.seen - (this.#seen ?? input.seen);
    const isSwapped = source !== (this.#source ?? source);
    if (isSwapped) this.#passesForOwn = source !== input && gains.length > 0;
    if (isSwapped || this.#passesForOwn || (input.replaced && source === input)) {
      const errors = gains.map((gain) => gain - gained);
      this.low += Math.min(0, ...errors);
      this.high += Math.max(0, ...errors);
    } else if (source === input && ++this.#readings > MAX_FIRST_READINGS) {
      // A float32 may not show a few pulses.
      const shown = (pulses) => (input.perUnit > 1 ? Math.fround(pulses / input.perUnit) : pulses);
      this.#hasMoved ||= shown(count) !== shown(count - gained);
      if (watched) this.#unconfirmedRates.push(Math.abs(gained) / Math.max(1, seconds));
      if (this.#unconfirmedRates.length > MAX_FALSE_READINGS)
        this.#shownRate = Math.max(this.#shownRate, this.#unconfirmedRates.shift());
    }
    // A count that was cleared and is back at its old value gives the readings of an input that stood still.
    if (source === input && count === this.#own?.count) this.low -= Math.max(0, input.seen - this.#own.seen);
    if (source === input) this.#own = { count, seen: input.seen };
    if (!watched) this.#unconfirmedRates = [];
    this.#wasSeenToFall ||= watched && !input.net && input.replaced;
    // Another module's count, then up to three of this one's and a reset, give the readings of a false spike.
    this.#readingsSinceSwap = isSwapped ? 0 : this.#readingsSinceSwap + 1;
    if (!input.net && input.replaced && !isSwapped && this.#readingsSinceSwap <= MAX_FALSE_READINGS && source === input)
      this.low -= this.#last;
    // A count that is back at its old value within three readings of a reset, or straight from 0, gives the readings of a
    // false dip or of a module that is slow to wake.
    if (!input.net && input.replaced && count < this.#last) this.#dip = { from: this.#last, readings: 0 };
    if (this.#dip && (this.#dip.readings++ <= MAX_FALSE_READINGS || this.#last === 0) && count >= this.#dip.from) {
      this.low -= this.#dip.from;
      this.#dip = undefined;
    }
    this.#recent = [...this.#recent.slice(-MAX_FALSE_READINGS), count];
    [this.#last, this.#seen, this.#source] = [count, input.seen, source];
    if (source === input) input.replaced = false;
  }
}

const fits = (gain) => gain !== undefined;

/** The gains of `step` in the stories that explain every channel of the module, and call for no flag. */
function innocentGains(step, steps, { away, outage, autoSave }) {
  const others = steps.filter((other) => other !== step);
  const wentOn = ({ goesOn, saved, fromZero, isBatch }) => fits(goesOn) || fits(saved) || (isBatch && fits(fromZero));
  // Another module may show one of the old counts by chance, and then passes for the same one.
  if (others.some(({ hasHardlyMoved }) => hasHardlyMoved))
    return [step.move, step.source.count, step.saved].filter(fits);
  if (!others.every((other) => wentOn(other) || fits(other.fromZero))) return [];
  const restarted = steps.every(({ fromZero }) => fits(fromZero));
  // Another master may reset one channel. Where a power loss fits as well, that puts the other channels in doubt.
  const isInDoubt = restarted && (outage || (away && autoSave !== true)) && !others.every(wentOn);
  const onward = isInDoubt && step.move !== 0 ? [] : [step.goesOn, step.saved];
  return [...onward, restarted || !fits(step.goesOn) ? step.fromZero : undefined].filter(fits);
}

/** The faults that would give the same counts as an absence in which nothing was lost. */
function possibleFaults(steps, { outage, autoSave, rebooted }) {
  const isSameModule = steps.some(({ stands }) => stands);
  return Object.entries({
    usedSpare: steps.some(({ isFar }) => isFar),
    // After a reboot nobody knows how long the module has had to count up again.
    restart: !isSameModule && (rebooted || steps.every(({ fromZero }) => fits(fromZero))),
    savedCount: outage && autoSave !== false && steps.some(({ source, move }) => source.net && move !== 0),
    wholeTurns: steps.some(({ mayHaveTurned }) => mayHaveTurned),
  }).flatMap(([fault, isPossible]) => (isPossible ? fault : []));
}

/** Follows the replies of one counter, true and false. */
export class SteadyLookAlike {
  /** The most that a false count was too high, of those that an input at its recent pace would have given too. */
  excess = 0;
  #replies = [];

  read(count, trueCount, time, oneCount) {
    const replies = this.#replies;
    const last = replies.at(-1);
    if (count > trueCount && last) {
      const rates = replies.slice(1).map((reply, index) => {
        const before = replies[index];
        return (reply.count - before.count) / (reply.time - before.time);
      });
      const fitsPace = rates.some((rate) => {
        const expected = rate * (time - last.time);
        return (
          Math.abs(count - last.count - expected) <= 5 * oneCount + Math.min(1.5 * expected, 1000 * oneCount + rate / 2)
        );
      });
      if (!fitsPace) return;
      this.excess = Math.max(this.excess, count - trueCount);
    } else if (count !== trueCount) return;
    if (replies.push({ count, time }) > MAX_RECENT_REPLIES) replies.shift();
  }
}

/** Follows a module's true replies, and knows nothing of the gateway's rules or state. */
export class LookAlikes {
  /** The faults that some absence could not be told from. */
  faults = new Set();
  #since = { seconds: 0, knownSeconds: 0, watched: true, outage: false, rebooted: false };

  constructor(inputs, autoSave) {
    this.channels = inputs.map((input) => new Channel(input));
    this.autoSave = autoSave;
  }

  /** Time passes. A PC without a clock battery knows of less. */
  pass(seconds, knownSeconds = seconds) {
    this.#since.seconds += seconds;
    this.#since.knownSeconds += knownSeconds;
  }

  lookAway(how) {
    Object.assign(this.#since, how, { watched: false });
  }

  read(sources) {
    const since = { ...this.#since, autoSave: this.autoSave };
    const steps = this.channels.map((channel, index) => channel.stepTo(sources[index], since));
    this.channels.forEach((channel, index) =>
      channel.take(sources[index], innocentGains(steps[index], steps, since), since),
    );
    if (!since.watched) for (const fault of possibleFaults(steps, since)) this.faults.add(fault);
    this.#since = { seconds: 0, knownSeconds: 0, watched: true, outage: false, rebooted: false };
  }
}
