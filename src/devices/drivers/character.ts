import { reportFilter } from '../../bus/character/framing.js';
import { CharacterUnit, queryBytes, type Query } from '../../bus/character/unit.js';
import { ExchangeError } from '../../bus/exchange-error.js';
import { exchangeTime } from '../../bus/timing.js';
import type { BusReply, Transactor } from '../../bus/transactor.js';
import { planReadCommands } from '../../mappers/planning/character-plan.js';
import {
  ACKNOWLEDGEMENT_SIGNATURE,
  LINE_QUERY,
  type CharacterCommand,
  type ReadCommand,
} from '../../mappers/character.js';
import { decodeField } from '../../mappers/character-points.js';
import type { CommandStep, Model, Point } from '../../mappers/model.js';
import { MODEL_QUERY } from '../../mappers/wayjun/index.js';
import type { TagValue } from '../../tags/tag.js';
import { WrongModel, type Driver, type PlannedRead, type ReadResult } from './driver.js';
import { PlanCache } from './plan-cache.js';

export interface CharacterOptions {
  readonly address: number;
  readonly checksum: boolean;
  readonly turnaround?: number;
  /** Called with each count that the module sends unasked. */
  readonly onReport?: (name: string, count: number) => void;
}

/** The WJ63's bits for a number format other than decimal, which no manual describes. */
const NUMBER_FORMAT_BITS = 0b11;
const MAX_DIVISOR_AGE_MS = 120_000;

/** A set command, which is answered with the address. */
export const acknowledged = (command: string): Query<true> => ({
  command,
  replyLength: 3,
  replySignature: ACKNOWLEDGEMENT_SIGNATURE,
  parse: (reply, address) => reply.replace(' ', '') === `!${address}` || undefined,
});

export class CharacterDriver implements Driver {
  private readonly unit: CharacterUnit;
  private readonly plans: PlanCache;
  private readonly commands: readonly CharacterCommand[];
  /** The latest field read for each point. */
  private readonly known = new Map<string, { field: number; at: number }>();
  /** Counts reported while the exchange in progress was waiting for its reply. */
  private readonly reported = new Map<string, number>();
  private readonly filter: Transactor['unsolicitedFilter'];
  private writing = false;

  constructor(
    private readonly transactor: Transactor,
    private readonly model: Model,
    private readonly options: CharacterOptions,
  ) {
    this.unit = new CharacterUnit(transactor, options.address, model.replyWithin, options.checksum);
    this.plans = new PlanCache(options.turnaround ?? transactor.timing.usualTurnaround);
    this.commands = model.character?.commands ?? [];
    if (model.character?.reported.length)
      transactor.unsolicitedFilter = this.filter = reportFilter((channel, count) => this.takeReport(channel, count));
  }

  get epoch(): number {
    return this.plans.epoch;
  }

  async identify(): Promise<void> {
    this.known.clear();
    if (this.model.medium === 'serial') {
      const { data } = await this.unit.ask(LINE_QUERY);
      if (this.model.character?.checksums && data.flags & NUMBER_FORMAT_BITS) {
        throw new WrongModel('the module is set to a number format other than decimal', 'wrong-format');
      }
    }
    const { data: found } = await this.unit.ask(MODEL_QUERY);
    if (found !== this.model) throw new WrongModel(`wrong model: expected ${this.model.name}, found ${found.name}`);
  }

  plan(points: readonly Point[]): readonly PlannedRead[] {
    return this.plans.get(points, () => {
      const bytes = (readCommand: ReadCommand) => queryBytes(readCommand, this.options.checksum);
      const sourceOf = (point: Point) => this.find('speed', point.name)?.frequency ?? point.name;
      const readCommands = this.commands.filter((each) => each.kind === 'read');
      const cost = (readCommand: ReadCommand) =>
        exchangeTime(this.transactor.timing, bytes(readCommand), this.plans.turnaround);
      return planReadCommands(points.map(sourceOf), readCommands, cost).map((readCommand) => {
        const served = points.filter((point) => readCommand.names.includes(sourceOf(point)));
        const label = `${readCommand.command.charAt(0)}AA${readCommand.command.slice(1)}`;
        return {
          points: served,
          label,
          bytes: bytes(readCommand),
          epoch: this.epoch,
          run: () => this.read(readCommand, served),
        };
      });
    });
  }

  async prepareWrite({ name, register }: Point, value: TagValue): Promise<() => Promise<void>> {
    const writeCommand = this.find('write', name);
    if (!writeCommand || !register) throw new TypeError(`${name} cannot be written in the character protocol.`);
    const basis = writeCommand.basis ? await this.readBasis(writeCommand.basis) : [];
    // The value goes through the codec, so that both protocols round alike.
    const command = writeCommand.command(Number(register.codec.decode(register.codec.encode(value), 0)), basis);
    return () => this.send([command]);
  }

  runCommand({ name }: Point, { clears }: CommandStep): Promise<void> {
    const whole =
      this.find('action', name) ??
      this.commands.filter((each) => each.kind === 'reset').find(({ names }) => names.join() === clears.join());
    return this.send(
      whole ? [whole.command] : clears.flatMap((count) => this.find('write', count)?.command(0, []) ?? []),
    );
  }

  forget(): void {
    this.known.clear();
  }

  close(): void {
    if (this.transactor.unsolicitedFilter === this.filter) this.transactor.unsolicitedFilter = undefined;
  }

  private find<K extends 'write' | 'action' | 'speed'>(kind: K, name: string) {
    return this.commands.find(
      (each): each is Extract<CharacterCommand, { kind: K }> =>
        each.kind === kind && 'name' in each && each.name === name,
    );
  }

  private async send(commands: readonly string[]): Promise<void> {
    this.writing = true;
    let done = 0;
    try {
      for (const command of commands) {
        await this.unit.ask(acknowledged(command));
        done++;
      }
    } catch (error) {
      // The commands are one write, which has been sent once the first of them has.
      if (done > 0 && error instanceof ExchangeError && !error.sent) throw new ExchangeError(error.kind, error.message);
      throw error;
    } finally {
      this.writing = false;
    }
  }

  private async ask(readCommand: ReadCommand): Promise<BusReply<number[]>> {
    if (this.model.medium === 'serial' && !this.unit.synchronised) await this.unit.ask(LINE_QUERY);
    return this.unit.ask(readCommand);
  }

  /** These bits are written back, so they are read twice while a late reply could be mistaken for them. */
  private async readBasis(readCommand: ReadCommand): Promise<number[]> {
    const { data } = await this.ask(readCommand);
    if (
      this.transactor.isOutstanding(readCommand.replySignature ?? '') &&
      (await this.ask(readCommand)).data.join() !== data.join()
    ) {
      throw new ExchangeError('garbled', 'two reads in a row differ');
    }
    return data;
  }

  private async fetch(readCommand: ReadCommand): Promise<number> {
    this.reported.clear();
    const reply = await this.ask(readCommand);
    this.plans.measure(reply);
    const at = performance.now();
    readCommand.names.forEach((name, index) => {
      // A report that came with the reply has been passed on already, and the count must not step back behind it.
      const field = Math.max(reply.data[index] ?? NaN, this.reported.get(name) ?? -Infinity);
      this.known.set(name, { field, at });
    });
    return reply.ts;
  }

  private async read(readCommand: ReadCommand, points: readonly Point[]): Promise<ReadResult> {
    const speeds = points.map((point) =>
      readCommand.names.includes(point.name) ? undefined : this.find('speed', point.name),
    );
    const divisor = speeds.find((speed) => speed !== undefined)?.pulsesPerRev;
    if (divisor && performance.now() - (this.known.get(divisor)?.at ?? -Infinity) > MAX_DIVISOR_AGE_MS) {
      const divisors = this.commands
        .filter((each) => each.kind === 'read')
        .find(({ names }) => names.includes(divisor));
      if (divisors) await this.fetch(divisors);
    }
    const ts = await this.fetch(readCommand);
    const field = (name: string) => this.known.get(name)?.field ?? NaN;
    const values = points.map((point, index) => {
      const speed = speeds[index];
      return decodeField(
        point,
        speed ? Math.round((field(speed.frequency) * 60) / field(speed.pulsesPerRev)) : field(point.name),
      );
    });
    return { values, ts };
  }

  private takeReport(channel: number, count: number): void {
    const name = this.model.character?.reported[channel];
    // During a write it cannot be told whether the report is from before or after it; the read that follows can.
    if (!name || count >= 2 ** 32 || this.writing) return;
    // Datagrams may overtake each other, so there a fall in the count is left for the next poll to confirm.
    if (this.transactor.settings.type === 'udp' && count < (this.known.get(name)?.field ?? 0)) return;
    this.reported.set(name, count);
    this.known.set(name, { field: count, at: performance.now() });
    this.options.onReport?.(name, count);
  }
}
