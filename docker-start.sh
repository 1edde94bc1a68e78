#!/bin/sh
# The image's default command. Beyond loopback Slicewise needs tokens, so the first start makes one.
set -e
if [ -z "${SLICEWISE_TOKENS:-}" ] && [ "${SLICEWISE_HOST:-}" = 0.0.0.0 ]; then
  export SLICEWISE_TOKENS=/home/slicewise/tokens.json
  [ -e "$SLICEWISE_TOKENS" ] ||
    slicewise token create operator --role operator --save-to /home/slicewise/operator-token
fi
exec slicewise serve
