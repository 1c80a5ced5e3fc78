import { fileURLToPath } from 'node:url';
import { execute, launch } from './programs.js';

export const BIN = fileURLToPath(new URL('../../bin/pulsegate.js', import.meta.url));

/** Runs a command of the built program to its end. */
export const pulsegate = (args, options) => execute(process.execPath, [BIN, ...args], options);

export const launchPulsegate = (args, options) => launch(process.execPath, [BIN, ...args], options);
