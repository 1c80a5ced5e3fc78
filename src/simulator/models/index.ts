import { type ModuleOptions, SimulatedModule } from '../modules/module.js';
import { WJ157 } from './wj157.js';
import { WJ165 } from './wj165.js';
import { WJ168 } from './wj168.js';
import { WJ63 } from './wj63.js';

const MODELS = [WJ168, WJ157, WJ63, WJ165];

export const MODEL_NAMES: readonly string[] = MODELS.map(({ name }) => name);

/** A powered module as it leaves the factory, but for what `options` say. */
export function createModule(model: string, options?: ModuleOptions): SimulatedModule {
  const description = MODELS.find(({ name }) => name === model.toUpperCase());
  if (!description) throw new RangeError(`There is no model ${model}; choose from ${MODEL_NAMES.join(', ')}.`);
  return new SimulatedModule(description, options);
}
