import type { StageServices } from '../functions/pipeline/stage.js';
import type { ProjectModel } from '../project/model.js';

/** What an operation works with. Unlike a function, it may ask the model anything. */
export interface OperationServices extends StageServices {
  readonly model: ProjectModel;
}
