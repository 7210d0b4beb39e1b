<?php
$wgUseCdn = true;
$wgCdnServers = array_filter([getenv('CDN_SERVER')]);

$wgArticlePath = '/wiki/$1';
$wgCacheDirectory = getenv('SITE_FOLDER') . '/cache';
$wgUploadDirectory = getenv('SITE_FOLDER') . '/images';
$wgTmpDirectory = getenv('SITE_FOLDER');

$wgPingback = false;
$wgEnableEmail = false;

// Every visitor has the same address.
$wgRateLimits = [];
$wgPasswordAttemptThrottle = [];
