import { getOrCreate } from '../../core/util/get-or-create.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { chooseRoute, type Route } from '../../functions/storing/route.js';
import type { SiteValue } from '../../functions/storing/store-values.js';
import type { Resource } from '../../manifest/resource.js';

export interface MoveRequest {
  /** Where the values go, instead of where the project says. */
  readonly to?: string;
  /** The schemes whose references move. By default they are those of every store that can be written. */
  readonly from?: readonly string[];
  /** A reference whose file is gone reads the same key in its destination's file instead. */
  readonly relink?: boolean;
  readonly exclude?: readonly string[];
  readonly namespace?: string;
  readonly overwrite?: boolean;
  readonly noPin?: boolean;
  readonly dryRun?: boolean;
  /** A value gets a key of its own where another Secret uses the usual one. */
  readonly split?: boolean;
  /** Says whose a reference is that lies equally near two keys, as `PLACE=PLACE`. */
  readonly follow?: readonly string[];
}

/** A Secret may have thousands of keys, which all go one way. */
const routes = new WeakMap<Resource, Route | undefined>();

/** Where a resource's values belong. It is undefined after a reported failure. */
export function routeOf(context: StageContext, resource: Resource, { to }: MoveRequest): Route | undefined {
  return getOrCreate(routes, resource, () =>
    context.report.attempt({ source: resource.source }, () => chooseRoute(context, resource, { to })),
  );
}

/** How a Secret's own key gets its slot. Anything else may well lie over a Secret of its name, and takes the next free one. */
export function slotRulesOf({ overwrite, split }: MoveRequest): Pick<SiteValue, 'ifUsed' | 'ifDifferent'> {
  return { ifUsed: split ? 'next' : 'stop', ifDifferent: overwrite ? 'replace-unused' : 'stop' };
}
