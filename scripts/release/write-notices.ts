// The npm package has no dependencies: they are bundled into dist/, so their licences must go with it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DIST } from '../build/bundle.js';
import { NOTICES_FILE, thirdPartyNotices } from './notices.js';

void thirdPartyNotices().then((text) => writeFileSync(join(DIST, NOTICES_FILE), text));
