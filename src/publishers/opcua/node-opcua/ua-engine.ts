import {
  AttributeIds,
  type CallMethodRequest,
  type BrowseDescription,
  type BrowsePath,
  type BrowsePathResult,
  type DataValue,
  type HistoryReadRequest,
  type ICompactBackend,
  type ISessionContext,
  MethodIds,
  type MonitoredItemCreateRequest,
  type NodeId,
  type ReadRequestOptions,
  type ReadValueIdOptions,
  resolveNodeId,
  ServerEngine,
  type StatusCode,
  StatusCodes,
  TimestampsToReturn,
  type WriteValue,
} from 'node-opcua';
import type { Logger } from 'pino';
import type { HistoryReader } from '../../../history/types.js';
import type { Writer } from '../../../tags/write.js';
import { readAttribute } from '../address-space/attributes.js';
import { Browser } from '../address-space/browser.js';
import { ModelChanges } from '../address-space/model-changes.js';
import { completeServerObject } from '../address-space/server-object.js';
import { HistoryReads } from '../history/history-reads.js';
import type { InternalErrors } from './internal-errors.js';
import { refuseUnusableFilter } from './monitored-items.js';
import { MonitoredNode } from './monitored-node.js';
import './notifications.js';
import { findNode, NAMESPACE_INDEX, NAMESPACE_URI } from '../address-space/nodes.js';
import type { Sessions } from '../security/sessions.js';
import type { DeviceIndex } from '../address-space/device-index.js';
import type { Users } from '../security/users.js';
import { bad } from './data-value.js';
import { requireMember } from './patch.js';
import { Writes } from '../address-space/writes.js';

export interface UaEngineParts {
  readonly index: DeviceIndex;
  readonly users: Users;
  readonly sessions: Sessions;
  readonly errors: InternalErrors;
  readonly writer: Writer;
  readonly history?: () => HistoryReader | undefined;
  readonly log: Logger;
}

/** The only standard methods that clients may call. They touch nothing but the caller's own subscriptions. */
const SUBSCRIPTION_METHODS = new Set<unknown>([MethodIds.Server_GetMonitoredItems, MethodIds.Server_ResendData]);
const isSubscriptionMethod = ({ methodId: { namespace, value } }: CallMethodRequest) =>
  namespace === 0 && SUBSCRIPTION_METHODS.has(value);

function withTimestamps(value: DataValue, wanted = TimestampsToReturn.Both): DataValue {
  if (wanted === TimestampsToReturn.Server || wanted === TimestampsToReturn.Neither) value.sourceTimestamp = null;
  if (wanted === TimestampsToReturn.Server || wanted === TimestampsToReturn.Both) value.serverTimestamp = new Date();
  return value;
}

/** Serves the devices' namespace from the store, and lets no write or call reach node-opcua's own nodes. */
export class PulsegateUaEngine extends ServerEngine {
  private readonly writes: Writes;
  private readonly historyReads: HistoryReads;
  private browser?: Browser;
  private readonly isStandardNode = (nodeId: NodeId) => Boolean(this.addressSpace?.findNode(nodeId));

  constructor(
    options: ConstructorParameters<typeof ServerEngine>[0],
    private readonly parts: UaEngineParts,
  ) {
    super(options);
    this.writes = new Writes(parts);
    this.historyReads = new HistoryReads(parts.index, () => parts.history?.(), this.isStandardNode);
  }

  /** Call this after the standard's nodes are loaded. */
  serveDevices(): void {
    const standard = this.addressSpace;
    if (standard?.registerNamespace(NAMESPACE_URI).index !== NAMESPACE_INDEX) {
      throw new Error(`The namespace ${NAMESPACE_URI} did not get the index ${NAMESPACE_INDEX}.`);
    }
    completeServerObject(standard, () => this.parts.history?.() !== undefined);
    const { index, users } = this.parts;
    const modelChanges = new ModelChanges(index, standard);
    this.registerShutdownTask(() => modelChanges.close());
    const browser = (this.browser = new Browser(index, standard));
    const compactBackend: ICompactBackend = {
      namespaces: new Set([NAMESPACE_INDEX]),
      read: (session, request, _maxAge, timestamps) => withTimestamps(this.readOne(session, request), timestamps),
      write: (_session, requests) => Promise.resolve(requests.map(() => StatusCodes.BadNotWritable)),
      browse: (_session, request) => Promise.resolve(browser.browse(request)),
      references: (_session, _nodeId, request) => Promise.resolve(browser.references(request)),
      translate: (path) => Promise.resolve(browser.translate(path)),
      findNode: (nodeId) => {
        const node = findNode(index, resolveNodeId(nodeId));
        return node ? (new MonitoredNode(index, users, node) as never) : null;
      },
    };
    // node-opcua has no public way to give a namespace to a backend of the application's own.
    requireMember(this.addressSpaceAccessor, 'compactBackend');
    Object.assign(this.addressSpaceAccessor, { compactBackend });
  }

  override readSync(session: ISessionContext, request: ReadRequestOptions): DataValue[] {
    try {
      return super.readSync(session, request);
    } catch (error) {
      this.parts.errors.report('ReadRequest', error);
      throw error;
    }
  }

  override browse(session: ISessionContext, requests: BrowseDescription[]) {
    return this.parts.errors.guard('BrowseRequest', () => super.browse(session, requests));
  }

  /** node-opcua's own history returns the value at the end time, invents bounds, and fetches far more than a page. */
  override historyRead(context: ISessionContext, request: HistoryReadRequest) {
    return this.parts.errors.guard('HistoryReadRequest', () =>
      this.historyReads.read(context.session ?? context, request),
    );
  }

  override write(session: ISessionContext, requests: WriteValue[]): Promise<StatusCode[]> {
    return this.parts.errors.guard('WriteRequest', () => this.writes.write(session, requests, this.isStandardNode));
  }

  override call(session: ISessionContext, requests: CallMethodRequest[]) {
    return this.parts.errors.guard('CallRequest', async () => {
      const commands = requests.filter((request) => !isSubscriptionMethod(request));
      const statuses = await this.writes.call(session, commands);
      const results = await super.call(session, requests.filter(isSubscriptionMethod));
      return requests.map((request) =>
        isSubscriptionMethod(request) ? { ...results.shift() } : { statusCode: statuses.shift() },
      );
    });
  }

  /** node-opcua does not follow a path that starts outside its own nodes. */
  override translateBrowsePath(path: BrowsePath, session?: ISessionContext): Promise<BrowsePathResult> {
    return this.parts.errors.guard('TranslateBrowsePathsToNodeIdsRequest', async () =>
      this.browser && findNode(this.parts.index, path.startingNode)
        ? this.browser.translate(path)
        : super.translateBrowsePath(path, session),
    );
  }

  override prepareMonitoredItems({ session }: ISessionContext, requests: MonitoredItemCreateRequest[]): undefined {
    requests.forEach(refuseUnusableFilter);
    this.parts.sessions.makeRoomForItems(requests.length, session);
  }

  override admitSession(): Promise<boolean> {
    return Promise.resolve(this.parts.sessions.admitNew());
  }

  private readOne(session: ISessionContext | null, request: ReadValueIdOptions): DataValue {
    const node = findNode(this.parts.index, resolveNodeId(request.nodeId ?? 0));
    if (node && request.indexRange && !request.indexRange.isEmpty()) return bad(StatusCodes.BadIndexRangeNoData);
    return readAttribute(node, request.attributeId ?? AttributeIds.Value, this.parts.users.of(session).mayWrite);
  }
}
