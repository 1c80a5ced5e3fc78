import { CST } from 'yaml';
import { z } from 'zod';

// The parser needs over 200 bytes of memory for each byte of a file. A data file that is given by mistake is therefore
// recognised while it is parsed, by how much of it lies in places that the schema does not have.

/** Only a map of devices or tags can have more keys than this, and its values are maps. */
const MAX_PLAIN_VALUES_IN_A_MAP = 5000;
/** No list of names is this long, since patterns stand for many tags. */
const MAX_PLAIN_VALUES_IN_A_LIST = 50_000;

/** A key, or `undefined` for an entry of a list. */
type Step = string | undefined;

/** How many of the steps the schema knows. */
function knownSteps(schema: z.core.$ZodType, steps: readonly Step[]): number {
  const [step, ...rest] = steps;
  if (steps.length === 0 || step === '<<') return steps.length;
  if (schema instanceof z.ZodOptional || schema instanceof z.ZodPrefault) return knownSteps(schema.unwrap(), steps);
  if (schema instanceof z.ZodUnion) return Math.max(...schema.options.map((option) => knownSteps(option, steps)));
  if (schema instanceof z.ZodArray) {
    return step === undefined ? 1 + knownSteps(schema.element, rest) : knownSteps(schema.element, steps);
  }
  if (step === undefined) return 0;
  if (schema instanceof z.ZodRecord) return 1 + knownSteps(schema.valueType, rest);
  if (!(schema instanceof z.ZodObject)) return 0;
  if (step.startsWith('x-')) return steps.length;
  const shape = schema.shape as Record<string, z.ZodType>;
  const inner = Object.hasOwn(shape, step) ? shape[step] : undefined;
  return inner ? 1 + knownSteps(inner, rest) : 0;
}

/** Takes the parser's stack. Returns the offset of the key or list that it is in, if the schema has no such place. */
export function foreignOffset(stack: readonly CST.Token[], schema: z.ZodType): number | undefined {
  const path: { step: Step; offset: number }[] = [];
  for (const token of stack.filter(CST.isCollection)) {
    if (token.type === 'block-seq' || (token.type === 'flow-collection' && token.start.source === '[')) {
      // The parser holds a value in brackets as a key until the list ends.
      const item = token.items.length > MAX_PLAIN_VALUES_IN_A_LIST ? token.items.at(-2) : undefined;
      if (CST.isScalar(item?.value ?? item?.key)) return token.offset;
      path.push({ step: undefined, offset: token.offset });
      continue;
    }
    if (token.items.length > MAX_PLAIN_VALUES_IN_A_MAP && CST.isScalar(token.items.at(-2)?.value)) return token.offset;
    const key = token.items.at(-1)?.key;
    if (!key || !CST.isScalar(key)) break;
    path.push({ step: key.source.replace(/^["']|["']$/g, ''), offset: key.offset });
  }
  return path[
    knownSteps(
      schema,
      path.map(({ step }) => step),
    )
  ]?.offset;
}
