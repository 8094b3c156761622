import { StoreWideError } from '../../core/errors.js';
import { PromiseCache } from '../../core/util/promise-cache.js';
import { parseHttpUrl } from '../http/urls.js';
import type { VaultRequest } from './client.js';
import type { VaultResponse } from './response.js';
import type { VaultSession } from './session.js';

/** How far the reads at one address can be trusted to be current. */
export interface ReadConsistency {
  /** This is false for a single server, which has no copy that could be behind. */
  readonly mayLag: boolean;
  /** With these, a read goes to the active node. */
  readonly headers?: VaultRequest['headers'];
  /** It is set if the address is a standby that answers every read from its own copy. */
  readonly standbyError?: StoreWideError;
}

const FORWARD_TO_ACTIVE_NODE = { 'X-Vault-Forward': 'active-node' };

/** Finds out once whether a server is a standby, whose copy of a secret may be behind, and how to get past it. */
export class StandbyDetector {
  private readonly result = new PromiseCache<'server', ReadConsistency>();

  constructor(private readonly session: VaultSession) {}

  /** `readablePath` is any path that the token may read. */
  detect(readablePath: string): Promise<ReadConsistency> {
    return this.result.get('server', () => this.askServer(readablePath));
  }

  private async askServer(path: string): Promise<ReadConsistency> {
    const node = await this.session.send({ verb: 'read', path: 'sys/leader' });
    if (node.ok && !node.isTrueAt('ha_enabled')) return { mayLag: false };

    // OpenBao does not report this field. Its standbys answer reads, and no header has them forward one.
    const isOpenBao = node.ok && node.valueAt('performance_standby') === undefined;
    if (!isOpenBao) {
      // The header is wanted even if the active node has answered, since a load balancer may choose another next time.
      const probe = await this.session.send({ verb: 'read', path, headers: FORWARD_TO_ACTIVE_NODE });
      if (!probe.hasMessage(/forwarding via header/)) return { mayLag: true, headers: FORWARD_TO_ACTIVE_NODE };
    }
    const readsOwnCopy = isOpenBao ? !node.isTrueAt('is_self') : node.isTrueAt('performance_standby');
    return { mayLag: true, standbyError: readsOwnCopy ? this.standbyError(node) : undefined };
  }

  private standbyError(node: VaultResponse): StoreWideError {
    const { where, product } = this.session;
    const activeNode = parseHttpUrl(node.textAt('leader_address') ?? '')?.origin;
    return new StoreWideError(
      'refused',
      `${where} is a standby, whose reads may be behind, and a write to kv v1 could then drop keys; ` +
        `set ${product.variablePrefix}_ADDR to the active node${activeNode ? ` (${activeNode})` : ''}, or write to kv v2`,
    );
  }
}
