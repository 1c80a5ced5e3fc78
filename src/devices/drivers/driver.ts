import type { CommandStep, Point } from '../../mappers/model.js';
import type { TagValue } from '../../tags/tag.js';

export interface ReadResult {
  /** One value for each point of the read. It is null where the module gave no valid value. */
  readonly values: readonly (TagValue | null)[];
  readonly ts: number;
  /** The reply may be padding or a late one, so the points are to be read again, by the driver's current plan. */
  readonly isDoubtful?: boolean;
}

/** One planned request. */
export interface PlannedRead {
  readonly points: readonly Point[];
  /** The request in words for the user, such as `holding 10-69` or `#012`. */
  readonly label: string;
  /** What to name when the request fails, if not `label`. */
  readonly place?: string;
  /** The size of the request and its reply together. */
  readonly bytes: number;
  /** The driver's `epoch` when the read was planned. */
  readonly epoch: number;
  run(): Promise<ReadResult>;
}

/** The module answered, but is not what the configuration says. */
export class WrongModel extends Error {
  constructor(
    message: string,
    readonly code: 'wrong-model' | 'wrong-format' = 'wrong-model',
  ) {
    super(message);
  }
}

/** The module does not take a read, and the driver has found another way to ask. */
export class ReadNarrowed extends Error {}

/** A protocol spoken to one module. What touches the line may throw `ExchangeError`. */
export interface Driver {
  /** Changes when earlier plans are out of date. */
  readonly epoch: number;
  /** Checks the model, with a request whose reply no late reply can be mistaken for. */
  identify(): Promise<void>;
  /** Plans are remembered by the identity of `points`. */
  plan(points: readonly Point[]): readonly PlannedRead[];
  /** Does any reading that a write needs first, and returns the write itself. */
  prepareWrite(point: Point, value: TagValue): Promise<() => Promise<void>>;
  runCommand(point: Point, step: CommandStep): Promise<void>;
  /** The module has been away, and may now be a different one. */
  forget(): void;
  /** Takes back what the driver has set up on the bus, which may outlive it. */
  close?(): void;
}
