import { isDeepStrictEqual } from 'node:util';
import {
  AttributeIds,
  DataValue,
  EventFilterResult,
  type ISessionContext,
  makeNodeId,
  type NodeClass,
  type NodeId,
  type QualifiedName,
} from 'node-opcua';
import type { DeviceStatus } from '../../../tags/live-device.js';
import type { Sample, Tag } from '../../../tags/tag.js';
import { browseNameOf, readAttribute } from '../address-space/attributes.js';
import { nodeAt, nodeIdOf, type VirtualNode } from '../address-space/nodes.js';
import type { DeviceIndex } from '../address-space/device-index.js';
import type { Users } from '../security/users.js';
import { tagValue } from '../address-space/tag-value.js';
import { receivedNow } from './data-value.js';

type ValueListener = (value: DataValue) => void;

/** A range of this many steps is only the limit of a data type. */
const MIN_UNBOUNDED_STEPS = 2 ** 31;
/** The range of these tags says only where the counter ends, however narrow a scale makes it look. */
const COUNTED_FIELDS = new Set(['count', 'amount', 'total', 'totalAmount']);

/** One percent of a counter's range is months of counting, so a percent deadband would freeze the value. */
function hasWorkingRange({ range, step = 1, field }: Tag): boolean {
  return range !== undefined && (range.max - range.min) / step < MIN_UNBOUNDED_STEPS && !COUNTED_FIELDS.has(field);
}

const hasSameMeaning = (a: Tag, b: Tag) => a.unit === b.unit && isDeepStrictEqual(a.range, b.range);

/**
 * The node behind one monitored item, with only the members that node-opcua's MonitoredItem uses. It finds its device
 * by id each time, so that the item survives a reload.
 */
export class MonitoredNode {
  readonly nodeId: NodeId;
  readonly nodeClass: NodeClass;
  readonly browseName: QualifiedName;
  readonly dataType: NodeId;
  /** node-opcua sets the SemanticsChanged bit in the next notification when this number has risen. */
  semantic_version = 0;
  /** True from a change of the unit or the range until the client has been sent a value that says so. */
  hasUntoldSemanticChange = false;
  /** The item's own copy of the number that it queued last, which it overwrites. */
  readonly lastQueued = new DataValue(null);
  private readonly deviceId: string;
  private readonly path: string;
  private tag?: Tag;
  private indexRevision = 0;
  private unwatch?: () => void;
  // The last value is kept, because items are sampled far more often than they change.
  private cached?: { sample: Sample; status: DeviceStatus; value: DataValue };

  constructor(
    private readonly index: DeviceIndex,
    private readonly users: Users,
    node: VirtualNode,
  ) {
    this.nodeId = nodeIdOf(node);
    this.nodeClass = node.nodeClass;
    this.browseName = browseNameOf(node);
    this.dataType = makeNodeId(node.dataType ?? 0);
    this.deviceId = node.device.live.info.id;
    this.path = node.path;
    this.tag = node.tag;
  }

  /** Notices a new unit or range. It is called for every value, so the tag is looked up only after a reload. */
  checkMeaning(): void {
    if (this.indexRevision === this.index.revision) return;
    this.indexRevision = this.index.revision;
    const tag = this.index.devices.get(this.deviceId)?.tags.get(this.path);
    if (tag && this.tag && !hasSameMeaning(tag, this.tag)) {
      this.semantic_version++;
      this.hasUntoldSemanticChange = true;
    }
    this.tag = tag ?? this.tag;
  }

  readAttribute(context: ISessionContext | null, attribute: AttributeIds): DataValue {
    if (attribute === AttributeIds.Value) return this.value();
    return readAttribute(this.node(), attribute, this.users.of(context).mayWrite);
  }

  readValueAsync(_context: unknown, callback: (error: null, value: DataValue) => void): void {
    callback(null, this.value());
  }

  /** node-opcua calls this to find the EURange of a percent deadband, and refuses that filter without one. */
  getChildByName(name: string) {
    if (!this.tag || !hasWorkingRange(this.tag)) return undefined;
    const child = this.node(`${this.path}#${name}`);
    return child && { nodeClass: child.nodeClass, readValue: child.value };
  }

  /** The devices' nodes raise no events, so every event filter is acceptable. */
  analyzeEventFilter(): EventFilterResult {
    return new EventFilterResult();
  }

  on(event: string, listener: ValueListener): void {
    if (event !== 'value_changed') return;
    this.unwatch = this.index.watch(this.deviceId, this.path, (sample) => listener(this.value(sample)));
  }

  removeListener(event: string): void {
    if (event === 'value_changed') this.unwatch?.();
  }

  private node(path = this.path): VirtualNode | undefined {
    const device = this.index.devices.get(this.deviceId);
    return device && nodeAt(device, path);
  }

  private value(changed?: Sample): DataValue {
    const device = this.index.devices.get(this.deviceId);
    // An item that is told of each change needs nothing kept for it. An item that is sampled does.
    const sample = changed ?? (this.unwatch ? device?.live.sample(this.path) : device?.lastReported(this.path));
    if (!device || !sample) return readAttribute(this.node(), AttributeIds.Value, false);
    if (this.unwatch) return receivedNow(tagValue(device, sample.tag, sample));
    const { status } = device.live;
    if (this.cached?.sample !== sample || this.cached.status !== status) {
      this.cached = { sample, status, value: tagValue(device, sample.tag, sample) };
    }
    return this.cached.value;
  }
}
