import type { StageContext } from '../../functions/pipeline/stage.js';
import type { WrittenEntry } from '../../functions/storing/repin.js';
import { chooseRoute, type Route } from '../../functions/storing/route.js';
import type { Resource } from '../../manifest/resource.js';
import type { UseIndex } from '../../project/use-index.js';

export interface MoveRequest {
  /** Where the values go, instead of where the project says. */
  readonly to?: string;
  /** The schemes whose references move. By default they are those of every store that can be written. */
  readonly from?: readonly string[];
  /** A reference whose file is gone reads the same key in its destination's file instead. */
  readonly relink?: boolean;
  readonly overwrite?: boolean;
  readonly noPin?: boolean;
  readonly dryRun?: boolean;
  readonly uses: UseIndex;
  /** Gets each entry whose other pins have to follow. */
  onWritten(entry: WrittenEntry): void;
}

/** Where a resource's values belong. It is undefined after a reported failure. */
export function routeOf(context: StageContext, resource: Resource, { to }: MoveRequest): Route | undefined {
  return context.report.attempt({ source: resource.source }, () =>
    chooseRoute(context, resource, { to, fromInput: [] }),
  );
}
