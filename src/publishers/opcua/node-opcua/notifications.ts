import {
  apply_timestamps_no_copy,
  type DataValue,
  MonitoredItem,
  MonitoredItemNotification,
  StatusCodes,
  Subscription,
} from 'node-opcua';
import { MonitoredNode } from './monitored-node.js';
import { requireMember, wrapMethod } from './patch.js';

// These patches only save time. Each figure is a share of the server's time with 5,000 changes a second.

type Notification = MonitoredItem['queue'][number];

/** The private members that the patches use. */
interface ItemInternals {
  _enqueue_notification(this: MonitoredItem, notification: Notification): void;
}
interface SubscriptionInternals {
  _addNotificationMessage(notification: Notification, monitoredItemId: number): void;
}

/** For each subscription, the items that may have notifications. */
const waitingItems = new WeakMap<object, Set<MonitoredItem>>();

function copyNumber(from: DataValue, to: DataValue): DataValue {
  to.value.dataType = from.value.dataType;
  to.value.value = from.value.value as number;
  to.statusCode = from.statusCode;
  to.sourceTimestamp = from.sourceTimestamp;
  to.serverTimestamp = from.serverTimestamp;
  return to;
}

// node-opcua keeps a new copy of each value until the next one. Overwriting one copy saves 4%.
wrapMethod(MonitoredItem.prototype, '_enqueue_value', (enqueue) => {
  return function (this: MonitoredItem, value) {
    const node: unknown = this.node;
    const isGoodNumber = value.statusCode === StatusCodes.Good && typeof value.value.value === 'number';
    if (!isGoodNumber || !(node instanceof MonitoredNode)) return enqueue.call(this, value);
    this.oldDataValue = copyNumber(value, node.lastQueued);
    const notification = new MonitoredItemNotification(null);
    notification.clientHandle = this.clientHandle;
    apply_timestamps_no_copy(
      copyNumber(value, notification.value),
      this.timestampsToReturn,
      this.itemToMonitor.attributeId,
    );
    (this as unknown as ItemInternals)._enqueue_notification.call(this, notification);
  };
});

function markWaiting(item: MonitoredItem): void {
  if (!item.$subscription) return;
  const waiting = waitingItems.get(item.$subscription);
  if (waiting) waiting.add(item);
  else waitingItems.set(item.$subscription, new Set([item]));
}

// node-opcua visits every item of a session several times for each message. Visiting only those that wait saves 15%.
wrapMethod(MonitoredItem.prototype as unknown as ItemInternals, '_enqueue_notification', (enqueue) => {
  return function (notification) {
    if (this.queue.length > 0) return enqueue.call(this, notification);
    // A push would make room for 17, which the garbage collector then has to copy.
    this.queue = [notification];
    markWaiting(this);
  };
});

wrapMethod(MonitoredItem.prototype, 'dispose', (dispose) => {
  return function (this: MonitoredItem) {
    if (this.$subscription) waitingItems.get(this.$subscription)?.delete(this);
    dispose.call(this);
  };
});

requireMember(Subscription.prototype, 'hasUncollectedMonitoredItemNotifications');
Object.defineProperty(Subscription.prototype, 'hasUncollectedMonitoredItemNotifications', {
  get(this: Subscription) {
    for (const item of waitingItems.get(this) ?? []) if (item.hasMonitoredItemNotifications) return true;
    return false;
  },
});

requireMember(Subscription.prototype, '_addNotificationMessage');
wrapMethod(Subscription.prototype, '_harvestMonitoredItems', () => {
  return function (this: Subscription) {
    const waiting = waitingItems.get(this) ?? [];
    waitingItems.delete(this);
    for (const item of waiting) {
      for (const notification of item.extractMonitoredItemNotifications()) {
        (this as unknown as SubscriptionInternals)._addNotificationMessage(notification, item.monitoredItemId);
      }
      // An item that only samples keeps its queue until it is triggered or set to report.
      if (item.hasMonitoredItemNotifications) markWaiting(item);
    }
  };
});
