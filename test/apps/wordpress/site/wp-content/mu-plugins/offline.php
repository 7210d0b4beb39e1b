<?php
// No update checks, pings, mail or Gravatars.
add_filter('pre_http_request', fn () => new WP_Error('offline', 'This site makes no requests.'));
add_filter('pre_wp_mail', '__return_true');
add_filter('pre_option_show_avatars', '__return_zero');
remove_action('admin_init', '_maybe_update_core');
remove_action('admin_init', '_maybe_update_plugins');
remove_action('admin_init', '_maybe_update_themes');

// Every commenter has the same address, which would look like a flood.
add_filter('wp_is_comment_flood', '__return_false', 99);
