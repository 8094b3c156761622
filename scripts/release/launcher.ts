// The executable's counterpart of src/launcher.ts. The files of dist/ are its assets.
import { getRawAsset } from 'node:sea';
import { Bundles } from '../../src/system/code-cache.js';

const bundles = new Bundles((name) => Buffer.from(getRawAsset(name) as ArrayBuffer));
bundles.load<typeof import('../../src/main.js')>('program').start();
