export { lockSync } from 'proper-lockfile';
